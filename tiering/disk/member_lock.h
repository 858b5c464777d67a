// Keeps other Terrace processes off a member's directory. Thread-safe.
//
// The lock that counts is on the label files, which only their owner can open. The directory itself is
// locked too, because that is all that the first release looks at. But any user who can read a directory
// can lock it, so such a lock keeps us out only if its holder has a right to the pool.
#pragma once

#include <array>

#include "tiering/base/descriptor.h"
#include "tiering/base/mutex.h"

namespace terrace {

class MemberLock {
 public:
  // False if another process has the member. Once it has been true, it only takes what it still lacks.
  bool take(int directory);

 private:
  Mutex mutex_;
  std::array<Descriptor, 2> labels_ GUARDED_BY(mutex_);  // the settled one, and the proposed one
  bool has_directory_ GUARDED_BY(mutex_) = false;
  bool taken_ GUARDED_BY(mutex_) = false;
};

}  // namespace terrace
