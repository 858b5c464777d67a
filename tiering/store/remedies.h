// What a user's call asks of background work when it finds no room.
#pragma once

namespace terrace {

enum class Shortage {
  kHotTier,
  kSpace,
  kPromise,  // df has too little left, and it already counts on eviction and compaction
};

class Remedies {
 public:
  virtual ~Remedies() = default;
  // Takes one step against the shortage, on the caller's thread. False if nothing more can be done.
  virtual bool relieve(Shortage shortage) = 0;
};

}  // namespace terrace
