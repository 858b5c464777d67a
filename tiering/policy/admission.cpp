#include "tiering/policy/admission.h"

#include <algorithm>

#include "tiering/base/units.h"

namespace terrace {

uint32_t PassCounter::count(const Read& read, uint64_t hot_tier_bytes, Duration now) {
  // Short enough that nightly backups never add up.
  constexpr Duration kMemory = std::chrono::hours(12);
  constexpr size_t kMaxObjects = 1U << 16;

  if (const History* old = recent_.find(read.object); old != nullptr && now - old->since > kMemory) {
    forget(read.object);
  }
  History& history = recent_[read.object];
  if (history.starts == 0) history = {.first_offset = read.offset, .since = now};
  recent_bytes_ += read.object_bytes - history.object_bytes;
  history.object_bytes = read.object_bytes;
  if (read.offset <= history.first_offset && history.first_offset < read.offset + read.length)
    ++history.starts;
  const uint64_t whole_passes = history.bytes_read / std::max<uint64_t>(read.object_bytes, 1);
  history.bytes_read += read.length;
  const auto pass = static_cast<uint32_t>(std::max<uint64_t>(history.starts, whole_passes + 1));

  while (recent_.size() > 1 && (recent_.size() > kMaxObjects || recent_bytes_ > 2 * hot_tier_bytes)) {
    forget(recent_.oldest().first);
  }
  return pass;
}

void PassCounter::forget(ObjectId object) {
  if (const History* history = recent_.find(object)) recent_bytes_ -= history->object_bytes;
  recent_.erase(object);
}

void WriteRun::add(uint64_t offset, uint64_t length) {
  constexpr uint64_t kDisorder = 4 * kMiB;
  if (offset + kDisorder < end_ || offset > end_ + kDisorder) {
    start_ = end_ = offset;
    written_ = 0;
  }
  end_ = std::max(end_, offset + length);
  written_ += length;
}

uint64_t WriteRun::bytes() const { return std::min(end_ - start_, written_); }

}  // namespace terrace
