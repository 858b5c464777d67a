#include "tiering/catalog/catalog_copy.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/catalog/page_writes.h"
#include "tiering/catalog/wal.h"

namespace terrace {

void read_in_portions(PageStore& pages, const Tuning& tuning, std::span<const uint32_t> numbers, Lane lane,
                      const PageView* view, const std::function<void(PageSet, bool last)>& take) {
  // Reading across a gap of up to this many pages is cheaper than a second request.
  constexpr uint32_t kBridgedPages = 64;
  PageSet portion;
  while (!numbers.empty()) {
    size_t count = 1;
    while (count < numbers.size() && numbers[count] - numbers[count - 1] <= kBridgedPages &&
           numbers[count] - numbers.front() + portion.size() < tuning.pages_per_operation) {
      ++count;
    }
    portion.merge(pages.read({numbers.first(count), Reading::kInOrder, lane}, view));
    numbers = numbers.subspan(count);
    if (numbers.empty() || 2 * portion.size() > tuning.pages_per_operation)
      take(std::exchange(portion, {}), numbers.empty());
  }
}

CatalogCopy::CatalogCopy(PageStore& pages, const Tuning& tuning, const std::vector<MemberPtr>& targets,
                         CopyOptions options)
    : pages_(pages), tuning_(tuning), options_(std::move(options)), with_draft_(targets) {
  for (const MemberPtr& member : targets) {
    const auto file = std::make_shared<std::shared_ptr<File>>();
    targets_.push_back(
        {member, file, member->write(Lane::kCatalog, 0, [file, name = options_.draft](Volume& volume) {
           volume.remove(name);
           *file = volume.create(name, Caching::kBuffered);
           (*file)->sync();  // a disk that sleeps starts now, while nobody waits
         })});
  }
  wait();
}

CatalogCopy::~CatalogCopy() {
  for (const MemberPtr& member : with_draft_) {
    member->write(Lane::kCatalog, 0, [name = options_.draft](Volume& volume) { volume.remove(name); });
  }
}

// Each write is synced by itself, so that no one operation has more than that to wait for.
void CatalogCopy::send(uint64_t bytes, const std::function<void(File&)>& write) {
  wait();
  if (options_.stop != nullptr && *options_.stop) fail(ECANCELED, "the pool is closing");
  for (Target& target : targets_) {
    target.operation = target.member->write(options_.lane, bytes, [file = target.file, write](Volume&) {
      write(**file);
      (*file)->sync();
    });
  }
}

void CatalogCopy::wait() {
  std::erase_if(targets_, [this](Target& target) {
    try {
      target.member->await(target.operation, options_.patience);
      return false;
    } catch (const Error& error) {
      log_warning("cannot copy the catalog: {}", error.what());
      return true;
    }
  });
}

std::vector<uint32_t> CatalogCopy::lacking(uint32_t pages) const {
  if (has_all_through_) return pages_.written_after(*has_all_through_, pages).value();
  std::vector<uint32_t> all(pages);
  std::iota(all.begin(), all.end(), 1);
  return all;
}

void CatalogCopy::copy_in_place(const std::vector<uint32_t>& numbers, const PageView* view) {
  const Lane lane = options_.lane == Lane::kBackground ? Lane::kBackground : Lane::kPageRead;
  // In parts, so that the reading ends soon after the last target has dropped out.
  const size_t part = size_t{8} * tuning_.pages_per_operation;
  for (size_t at = 0; at < numbers.size() && !targets_.empty(); at += part) {
    const auto some = std::span(numbers).subspan(at, std::min(part, numbers.size() - at));
    read_in_portions(pages_, tuning_, some, lane, view, [&](PageSet portion, bool) {
      while (!portion.empty()) {
        const auto pages =
            std::make_shared<PageSet>(take_one_operation(portion, PageOrder::kInPlace, tuning_));
        send(pages->size() * kPageBytes, [pages](File& file) { write_pages(file, *pages); });
      }
    });
  }
}

void CatalogCopy::copy_loosely() {
  // A catalog that changes as fast as it is copied would never be done.
  constexpr int kMostRounds = 4;
  for (int round = 0; round < kMostRounds; ++round) {
    const uint64_t began_at = pages_.commit();
    const std::vector<uint32_t> numbers = lacking(pages_.committed_pages());
    if (round != 0 && numbers.size() <= tuning_.pages_per_operation) return;
    copy_in_place(numbers, nullptr);
    has_all_through_ = began_at;
  }
}

void CatalogCopy::complete(const PageView& view) {
  copy_in_place(lacking(view.pages), &view);
  // The catalog may have shrunk since the copy began.
  if (has_all_through_.value_or(view.commit) != view.commit)
    send(0, [size = page_offset(view.pages + 1)](File& file) { file.truncate(size); });
  wait();
}

void CatalogCopy::write_log(const PageView& view, uint64_t base, const std::vector<uint32_t>& numbers,
                            uint32_t random) {
  std::vector<uint8_t> frames;
  WalCursor cursor = start_wal(base, random, frames);
  PagePtr first;
  read_in_portions(pages_, tuning_, numbers, options_.lane, &view, [&](const PageSet& portion, bool last) {
    if (!first) first = portion.at(1);
    append_frames(cursor, portion, last ? first.get() : nullptr, frames);
    const auto bytes = std::make_shared<std::vector<uint8_t>>(std::exchange(frames, {}));
    send(bytes->size(),
         [bytes, offset = cursor.end - bytes->size()](File& file) { file.write(offset, *bytes); });
  });
  wait();
}

std::vector<MemberPtr> CatalogCopy::install(const std::string& name, const char* log) {
  for (Target& target : targets_) {
    target.operation =
        target.member->write(Lane::kCatalog, 0, [draft = options_.draft, name, log](Volume& volume) {
          // A database file must never be paired with another one's log.
          if (log != nullptr) {
            volume.remove(log);
            volume.sync_name(log);
          }
          volume.rename(draft, name);
          volume.sync_name(name);
        });
  }
  wait();
  std::vector<MemberPtr> installed;
  for (const Target& target : targets_) {
    installed.push_back(target.member);
    std::erase(with_draft_, target.member);
  }
  return installed;
}

}  // namespace terrace
