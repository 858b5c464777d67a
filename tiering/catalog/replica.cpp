#include "tiering/catalog/replica.h"

#include <algorithm>
#include <utility>

#include "tiering/base/units.h"

namespace terrace {

namespace {

void replace_log(Volume& volume, Bytes bytes) {
  const std::string draft = std::string(kWalFile) + ".new";
  volume.remove(draft);
  const auto log = volume.create(draft, Caching::kBuffered);
  // In small pieces, or the page cache may hold it in large ones and rewrite one for each commit.
  for (size_t at = 0; at < bytes.size(); at += 16 * kKiB) {
    log->write(at, bytes.subspan(at, std::min<size_t>(16 * kKiB, bytes.size() - at)));
  }
  log->sync();
  volume.rename(draft, kWalFile);
  volume.sync_name(kWalFile);
}

}  // namespace

void write_pages(File& file, const PageSet& pages) {
  std::vector<uint8_t> run;
  uint64_t start = 0;
  for (const auto& [page_number, page] : pages) {
    if (!run.empty() && (page_offset(page_number) != start + run.size() || run.size() >= kMiB)) {
      file.write(start, run);
      run.clear();
    }
    if (run.empty()) start = page_offset(page_number);
    run.insert(run.end(), page->begin(), page->end());
  }
  if (!run.empty()) file.write(start, run);
}

Replica::Replica(MemberPtr member, uint64_t base, uint64_t commit)
    : member_(std::move(member)), attachment_(member_->attachments()), base_(base), commit_(commit) {}

OperationPtr Replica::append(const PageSet& pages, uint64_t commit) {
  const uint64_t offset = cursor_->end;
  std::vector<uint8_t> frames;
  append_commit(*cursor_, pages, frames);
  commit_ = commit;
  return member_->write(Lane::kCatalog, cursor_->end - offset,
                        [offset, frames = std::move(frames)](Volume& volume) {
                          const auto log = volume.open(kWalFile, Access::kWrite, Caching::kBuffered);
                          volume.with_room([&](bool) { log->write(offset, frames); });
                          log->sync();
                        });
}

OperationPtr Replica::rewrite_log(const PageSet& pages, uint64_t commit, uint32_t random,
                                  uint64_t reserve_bytes) {
  std::vector<uint8_t> bytes;
  cursor_ = start_wal(base_, random, bytes);
  if (!pages.empty()) append_commit(*cursor_, pages, bytes);
  commit_ = commit;
  attachment_ = member_->attachments();
  const uint64_t size = std::max<uint64_t>(bytes.size(), reserve_bytes);
  return member_->write(Lane::kCatalog, size, [bytes = std::move(bytes), size](Volume& volume) {
    // Space that is written already takes a commit with one flush, and even on a full disk.
    std::vector<uint8_t> padded = bytes;
    padded.resize(size);
    volume.with_room([&](bool tight) { replace_log(volume, tight ? bytes : padded); });
  });
}

OperationPtr Replica::sync_log() {
  return member_->write(Lane::kCatalog, 0, [](Volume& volume) {
    volume.open(kWalFile, Access::kWrite, Caching::kBuffered)->sync();
    volume.sync_name(kWalFile);
  });
}

OperationPtr Replica::write_database(const PageSet& pages) {
  return member_->write(Lane::kCatalog, pages.size() * kPageBytes, [pages](Volume& volume) {
    volume.forget(kReplicaFile);
    const auto database = volume.open(kReplicaFile, Access::kWrite, Caching::kBuffered);
    volume.with_room([&](bool) { write_pages(*database, pages); });
    const uint64_t size = pages.empty() ? UINT64_MAX : page_offset(pages_in_database(*pages.at(1)) + 1);
    if (database->size() > size) database->truncate(size);
    database->sync();
  });
}

// The header is synced alone: an old header over partly overwritten frames would replay old pages.
OperationPtr Replica::restart_log(uint64_t commit, uint32_t random) {
  std::vector<uint8_t> header;
  cursor_ = start_wal(commit, random, header);
  base_ = commit_ = commit;
  return member_->write(Lane::kCatalog, kPageBytes, [header = std::move(header)](Volume& volume) {
    volume.forget(kWalFile);
    const auto log = volume.open(kWalFile, Access::kWrite, Caching::kBuffered);
    log->write(0, header);
    log->sync();
  });
}

}  // namespace terrace
