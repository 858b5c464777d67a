// Promise 4: background work never lowers the protection of data.
#pragma once

#include <map>

#include "tests/support/test_pool.h"

namespace terrace::test {

// Make it before the work.
class ProtectionWatch {
 public:
  explicit ProtectionWatch(TestPool& pool) : pool_(pool), before_(survey(pool)) {}
  // Throws Violation if an object that was not written has less parity than it had and asks for.
  void verify();

 private:
  struct Protection {
    uint64_t generation = 0;
    uint32_t asked = 0;
    uint32_t least = 0;
    uint64_t policy_changes = 0;  // in the whole pool
    bool queued = false;          // its data has yet to follow its policy
  };
  static std::map<ObjectId, Protection> survey(TestPool& pool);
  friend void require_policies_met(TestPool& pool);

  TestPool& pool_;
  const std::map<ObjectId, Protection> before_;
};

// Of a pool that is healthy and at rest: throws Violation unless all data has the parity that it asks for.
void require_policies_met(TestPool& pool);

}  // namespace terrace::test
