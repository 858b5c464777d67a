#include "tiering/moves/traffic.h"

#include <algorithm>

namespace terrace {

AtExit Traffic::admit(const void* move, std::set<ObjectId> objects, uint64_t bytes, uint64_t seen) {
  const MutexLock lock(mutex_);
  for (const auto& entry : batches_) {
    const Batch& other = entry.second;
    if (other.bytes > seen) return {};
    seen -= other.bytes;
    if (other.move != move &&
        std::ranges::any_of(objects, [&](ObjectId id) { return other.objects.contains(id); }))
      return {};
  }
  batches_[++admitted_] = {move, std::move(objects), bytes};
  bytes_ += bytes;
  return AtExit([this, bytes, key = admitted_] {
    const MutexLock again(mutex_);
    batches_.erase(key);
    bytes_ -= bytes;
    batch_ended_.ring();
  });
}

}  // namespace terrace
