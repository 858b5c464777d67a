#include "tests/faults/simulator/protection.h"

#include <algorithm>

#include "tests/faults/simulator/model.h"
#include "tiering/jobs/tree_walk.h"

namespace terrace::test {

std::map<ObjectId, ProtectionWatch::Protection> ProtectionWatch::survey(TestPool& pool) {
  Catalog& catalog = pool.store().catalog;
  const Catalog::Lock lock = catalog.lock();
  std::map<ObjectId, Protection> found;
  for (TreeWalk walk(catalog, kRootInode); !walk.done();) {
    for (const Object& object : walk.next()) {
      uint32_t least = kMaxParityShards;
      for (const Source& source : find_sources(catalog, object, 0, kObjectBytes))
        least = std::min(least, source.primary.stripe->geometry.m);
      const auto queued = catalog.policies().next_queued(InodeId{number(object.inode) - 1});
      found[object.id] = {object.generation, catalog.inodes().get(object.inode).policy.redundancy, least,
                          catalog.policies().enqueued(), queued && queued->inode == object.inode};
    }
  }
  return found;
}

void ProtectionWatch::verify() {
  for (const auto& [id, now] : survey(pool_)) {
    const auto old = before_.find(id);
    if (old == before_.end() || old->second.generation != now.generation) continue;
    // A user may have lowered its policy, and raised it again.
    if (now.queued && now.policy_changes != old->second.policy_changes) continue;
    if (now.least < std::min({old->second.least, old->second.asked, now.asked})) {
      throw Violation(fmt::format("a move took object {} from parity {} to {}", number(id), old->second.least,
                                  now.least));
    }
  }
}

void require_policies_met(TestPool& pool) {
  for (const auto& [id, object] : ProtectionWatch::survey(pool)) {
    if (object.least < object.asked)
      throw Violation(
          fmt::format("object {} rests at parity {} of {}", number(id), object.least, object.asked));
  }
}

}  // namespace terrace::test
