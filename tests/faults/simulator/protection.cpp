#include "tests/faults/simulator/protection.h"

#include <algorithm>

#include "tests/faults/simulator/model.h"

#include "tiering/store/sources.h"

namespace terrace::test {

std::map<ObjectId, ProtectionWatch::Protection> ProtectionWatch::survey(TestPool& pool) {
  Catalog& catalog = pool.catalog();

  std::map<ObjectId, Protection> found;
  // Shadows too, which no walk of the tree meets.
  for (Object last;;) {
    const std::vector<Object> objects = catalog.transact(
        [&](Transaction& txn) { return txn.objects().after(last.inode, last.part, txn.portion()); });
    if (objects.empty()) return found;
    last = objects.back();
    for (const Object& object : objects) {
      uint32_t least = kMaxParityShards;
      for (const Source& source : sources_of(catalog, object.id))
        least = std::min(least, source.primary.stripe->geometry.m);
      found[object.id] = catalog.transact([&](Transaction& txn) {
        const auto queued = txn.policies().next_queued(InodeId{number(object.inode) - 1});
        return Protection{object.generation, txn.inodes().get(object.inode).policy.redundancy, least,
                          txn.policies().enqueued(), queued && queued->inode == object.inode};
      });
    }
  }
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
