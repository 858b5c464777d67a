// The batches that background moves have under way. They share memory and room, and no two moves work on one
// object at a time. Thread-safe.
#pragma once

#include <atomic>
#include <map>
#include <set>

#include "tiering/base/at_exit.h"
#include "tiering/base/bell.h"
#include "tiering/base/ids.h"

namespace terrace {

class Traffic {
 public:
  // It keeps the sum of the batches in `bytes`.
  Traffic(Execution execution, std::atomic<uint64_t>& bytes) : batch_ended_(execution), bytes_(bytes) {}

  uint64_t bytes() const { return bytes_; }
  // `move` tells one move's batches from another's. The batch is under way until the result is destroyed.
  // Empty if another move has one of the objects, or if bytes() has grown past what the caller has `seen`.
  [[nodiscard]] AtExit admit(const void* move, std::set<ObjectId> objects, uint64_t bytes, uint64_t seen);
  Bell& batch_ended() { return batch_ended_; }

 private:
  struct Batch {
    const void* move = nullptr;
    std::set<ObjectId> objects;
    uint64_t bytes = 0;
  };
  Bell batch_ended_;
  std::atomic<uint64_t>& bytes_;
  Mutex mutex_;
  uint64_t admitted_ GUARDED_BY(mutex_) = 0;
  std::map<uint64_t, Batch> batches_ GUARDED_BY(mutex_);
};

}  // namespace terrace
