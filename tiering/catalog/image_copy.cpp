#include "tiering/catalog/image_copy.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/replica.h"

namespace terrace {

ImageCopy::ImageCopy(PageStore& pages, const std::vector<MemberPtr>& targets, std::string draft,
                     Patience patience)
    : pages_(pages), draft_(std::move(draft)), patience_(patience), members_(targets) {
  for (const MemberPtr& member : targets) {
    const auto file = std::make_shared<std::shared_ptr<File>>();
    targets_.push_back(
        {member, file, {member->write(Lane::kCatalog, 0, [file, name = draft_](Volume& volume) {
           volume.remove(name);
           *file = volume.create(name, Caching::kBuffered);
         })}});
  }
  wait();
}

ImageCopy::~ImageCopy() {
  for (const MemberPtr& member : members_) {
    member->write(Lane::kCatalog, 0, [name = draft_](Volume& volume) { volume.remove(name); });
  }
}

PageSet ImageCopy::next_chunk() {
  constexpr uint32_t kChunkPages = 256;
  const uint32_t count = std::min(kChunkPages, pages_.committed_pages() + 1 - next_page_);
  return pages_.read_committed(std::exchange(next_page_, next_page_ + count), count, Caching::kBuffered);
}

void ImageCopy::send(Lane lane, const PageSet& pages, bool sync) {
  for (Target& target : targets_) {
    target.writes.push_back(
        target.member->write(lane, pages.size() * kPageBytes, [file = target.file, pages, sync](Volume&) {
          write_pages(**file, pages);
          if (sync) (*file)->sync();
        }));
  }
}

void ImageCopy::wait() {
  std::erase_if(targets_, [this](Target& target) {
    try {
      for (const OperationPtr& write : std::exchange(target.writes, {}))
        target.member->await(write, patience_);
      return false;
    } catch (const Error& error) {
      log_warning("cannot copy the catalog: {}", error.what());
      return true;
    }
  });
}

void ImageCopy::copy_at_once() {
  while (next_page_ <= pages_.committed_pages() && !targets_.empty()) {
    send(Lane::kCatalog, next_chunk(), false);
    wait();
  }
}

void ImageCopy::copy_beside_commits(std::unique_lock<std::mutex>& commit_lock,
                                    const std::atomic<bool>& stop) {
  constexpr uint32_t kChunksPerSync = 16;
  pages_.watch();
  for (uint32_t chunks = 1; next_page_ <= pages_.committed_pages() && !targets_.empty(); ++chunks) {
    if (stop) fail(ECANCELED, "the pool is closing");
    const PageSet chunk = next_chunk();
    commit_lock.unlock();
    send(Lane::kBackground, chunk, chunks % kChunksPerSync == 0);
    wait();
    commit_lock.lock();
  }
  PageSet changed;
  for (const uint32_t page_number : pages_.end_watch())
    changed.merge(pages_.read_committed(page_number, 1, Caching::kBuffered));
  send(Lane::kCatalog, changed, false);
}

std::vector<MemberPtr> ImageCopy::install(const std::string& name) {
  send(Lane::kCatalog, {}, true);
  wait();
  for (Target& target : targets_) {
    target.writes.push_back(target.member->write(Lane::kCatalog, 0, [draft = draft_, name](Volume& volume) {
      // A database file must never be paired with another one's log.
      if (name == kReplicaFile) {
        volume.remove(kWalFile);
        volume.sync_name(kWalFile);
      }
      volume.rename(draft, name);
      volume.sync_name(name);
    }));
  }
  wait();
  std::vector<MemberPtr> installed;
  for (const Target& target : targets_) {
    installed.push_back(target.member);
    std::erase(members_, target.member);
  }
  return installed;
}

}  // namespace terrace
