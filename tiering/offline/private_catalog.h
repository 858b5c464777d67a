#pragma once

#include "tiering/catalog/tables.h"

namespace terrace {

// The catalog, for a program that has it to itself and commits nothing. Its tables need no transaction, and
// wait for the disks. Not thread-safe.
class PrivateCatalog {
 public:
  // Throws ENOTSUP for a schema version that this release does not know.
  PrivateCatalog(const Members& members, const RecoveredCatalog& recovered)
      : tuning_(members.environment().tuning), pages_(members, recovered), tables_(pages_, tuning_) {}

  Tables& tables() { return tables_; }
  // Reads every page from every replica, and returns how many copies are bad. Throws if a page has no sound
  // one.
  uint64_t verify_pages() {
    const uint64_t before = pages_.reader().bad_copies();
    for (uint32_t page = 1; page != 0;)
      page = pages_.verify(page, tuning_.pages_per_operation, Reading::kScrubbing, Lane::kBackground);
    return pages_.reader().bad_copies() - before;
  }

 private:
  const Tuning tuning_;
  PageStore pages_;
  Tables tables_;
};

}  // namespace terrace
