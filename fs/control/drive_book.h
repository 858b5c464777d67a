// What each member's drives have reported, and whether that is a reason to replace them. Thread-safe.
//
// The host keeps it beside the pool's hint, so it is there when a disk has died, or the pool is read-only.
#pragma once

#include <map>
#include <vector>

#include "fs/control/json.h"
#include "tiering/base/mutex.h"
#include "tiering/pool/health.h"

namespace terrace {

class DriveBook {
 public:
  // With no file it lasts only as long as the mount. A file that makes no sense counts as empty.
  DriveBook(const Clock& clock, std::string file);

  // With `are_all`, the member has no other drives.
  void note(DiskId member, std::vector<Drive> drives, bool are_all);
  // Adds the drives, and a notice for each that should be replaced.
  void describe(Health& health, const std::string& mount_point) const;

 private:
  Json stored_form() const REQUIRES(mutex_);

  const Clock& clock_;
  const std::string file_;
  mutable Mutex mutex_;
  std::map<DiskId, std::vector<Drive>> drives_ GUARDED_BY(mutex_);
};

Json report(const Drive& drive);

}  // namespace terrace
