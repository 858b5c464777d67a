#include "tiering/catalog/replica.h"

#include <algorithm>
#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {
namespace {

constexpr char kWalDraftFile[] = "catalog/catalog.db-wal.new";

// In small pieces, or the page cache may hold the log in large ones and rewrite one for each commit.
// They end where pages do, because a page that is written in part may have to be read first.
void write_in_pieces(File& log, uint64_t offset, Bytes bytes) {
  constexpr size_t kPieceBytes = 16 * kKiB;
  while (!bytes.empty()) {
    const size_t length = std::min<size_t>(kPieceBytes - offset % kPieceBytes, bytes.size());
    log.write(offset, bytes.first(length));
    offset += length;
    bytes = bytes.subspan(length);
  }
}

// Writes the frames where the cursor stands, and returns where it would stand after them.
WalCursor write_frames(File& log, WalCursor cursor, const PageSet& pages, const Page* first) {
  const uint64_t offset = cursor.end;
  std::vector<uint8_t> frames;
  append_frames(cursor, pages, first, frames);
  // Only a write that lengthens the file decides how the page cache holds it.
  frames.size() <= kSmallestLogBytes ? log.write(offset, frames) : write_in_pieces(log, offset, frames);
  return cursor;
}

}  // namespace

Replica::Replica(const RecoveredReplica& found, const Tuning& tuning)
    : member_(found.member),
      tuning_(tuning),
      attachment_(member_->attachments()),
      base_(found.base),
      commit_(found.commit),
      log_state_(found.log_is_sound ? LogState::kSound : LogState::kDistrusted) {}

void Replica::add_frames(Steps& steps, PageSet pages, const std::string& file) {
  if (pages.empty()) return;
  const PagePtr first = pages.at(1);
  log_bytes_ += commit_bytes(pages.size());
  while (!pages.empty()) {
    PageSet some = take_one_operation(pages, PageOrder::kInLog, tuning_);
    const uint64_t bytes = commit_bytes(some.size());
    steps.add(bytes, [file, cursor = cursor_, some = std::move(some),
                      last = pages.empty() ? first : nullptr](Volume& volume) {
      const auto log = volume.open(file, Access::kWrite, Caching::kBuffered);
      WalCursor after;
      volume.with_room([&](bool) { after = write_frames(*log, *cursor, some, last.get()); });
      // A draft's last pages are synced together with its padding.
      if (!last || file == kWalFile) log->sync();
      *cursor = after;
    });
  }
}

Steps Replica::append(PageSet pages, uint64_t commit) {
  ensure(log_state_ == LogState::kOpen && commit > commit_, "commit {} does not continue a replica's log",
         commit);
  Steps steps(member_);
  add_frames(steps, std::move(pages), kWalFile);
  commit_ = commit;
  return steps;
}

Steps Replica::rewrite_log(PageSet pages, uint64_t commit, uint32_t random, uint64_t reserve_bytes) {
  std::vector<uint8_t> header;
  cursor_ = std::make_shared<WalCursor>(start_wal(base_, random, header));
  log_state_ = LogState::kOpen;
  log_bytes_ = header.size();
  commit_ = commit;
  attachment_ = member_->attachments();
  Steps steps(member_);
  steps.add(0, [header](Volume& volume) {
    volume.with_room([&](bool) {
      volume.remove(kWalDraftFile);
      volume.create(kWalDraftFile, Caching::kBuffered)->write(0, header);
    });
  });
  add_frames(steps, std::move(pages), kWalDraftFile);
  steps.add(reserve_bytes, [end = log_bytes_, reserve_bytes](Volume& volume) {
    const auto log = volume.open(kWalDraftFile, Access::kWrite, Caching::kBuffered);
    // Space that is written already takes a commit with one flush, and even on a full disk.
    volume.with_room([&](bool tight) {
      tight ? log->truncate(end)
            : write_in_pieces(*log, end, std::vector<uint8_t>(minus(reserve_bytes, end)));
    });
    log->sync();
    volume.with_room([&](bool) { volume.rename(kWalDraftFile, kWalFile); });
    volume.sync_name(kWalFile);
  });
  return steps;
}

Steps Replica::sync_log() {
  Steps steps(member_);
  steps.add(0, [](Volume& volume) {
    volume.open(kWalFile, Access::kWrite, Caching::kBuffered)->sync();
    volume.sync_name(kWalFile);
  });
  return steps;
}

Steps Replica::write_database(PageSet pages, std::optional<uint32_t> length) {
  Steps steps(member_);
  do {
    PageSet some = take_one_operation(pages, PageOrder::kInPlace, tuning_);
    const uint64_t size = pages.empty() && length ? page_offset(*length + 1) : UINT64_MAX;
    const uint64_t bytes = some.size() * kPageBytes;
    steps.add(bytes, [some = std::move(some), size](Volume& volume) {
      volume.forget(kReplicaFile);
      const auto database = volume.open(kReplicaFile, Access::kWrite, Caching::kBuffered);
      volume.with_room([&](bool) { write_pages(*database, some); });
      if (database->size() > size) database->truncate(size);
      database->sync();
    });
  } while (!pages.empty());
  return steps;
}

// The header is synced alone: an old header over partly overwritten frames would replay old pages.
Steps Replica::restart_log(uint64_t commit, uint32_t random, uint64_t reserve_bytes) {
  // A burst may have made the file long. It is cut back once the burst is over, since appends that lengthen
  // it cost more.
  const bool is_calm = log_bytes_ <= 2 * reserve_bytes;
  std::vector<uint8_t> header;
  cursor_ = std::make_shared<WalCursor>(start_wal(commit, random, header));
  log_state_ = LogState::kOpen;
  log_bytes_ = header.size();
  base_ = commit_ = commit;
  Steps steps(member_);
  steps.add(kPageBytes, [header = std::move(header), is_calm, reserve_bytes](Volume& volume) {
    volume.forget(kWalFile);
    const auto log = volume.open(kWalFile, Access::kWrite, Caching::kBuffered);
    log->write(0, header);
    log->sync();
    if (is_calm && log->size() > 2 * reserve_bytes) log->truncate(2 * reserve_bytes);
  });
  return steps;
}

}  // namespace terrace
