// What may enter the hot tier: objects that are read again and again, and writes that are no stream.
#pragma once

#include <cstdint>

#include "tiering/base/clock.h"
#include "tiering/base/ids.h"
#include "tiering/base/lru_map.h"

namespace terrace {

// Counts separate passes over the objects that were read lately. A scan makes one pass however
// small its reads are, and a loop over far more than the hot tier is forgotten before it repeats.
class PassCounter {
 public:
  static constexpr uint32_t kPassesToPromote = 3;
  static constexpr uint32_t kPassesForSecondCopy = 24;

  struct Read {
    ObjectId object{};
    uint64_t object_bytes = 0;
    uint64_t offset = 0;
    uint64_t length = 0;
  };
  // The number of the pass that this read belongs to, from 1.
  uint32_t count(const Read& read, uint64_t hot_tier_bytes, Duration now);
  void forget(ObjectId object);

 private:
  struct History {
    uint64_t object_bytes = 0;
    uint64_t bytes_read = 0;
    uint64_t first_offset = 0;
    uint32_t starts = 0;  // reads of first_offset
    Duration since{};
  };
  LruMap<ObjectId, History> recent_;
  uint64_t recent_bytes_ = 0;
};

// Measures how far a file has been written in order. Requests may overtake each other a little.
class WriteRun {
 public:
  void add(uint64_t offset, uint64_t length);
  uint64_t bytes() const;

 private:
  uint64_t start_ = 0;
  uint64_t end_ = 0;
  uint64_t written_ = 0;
};

}  // namespace terrace
