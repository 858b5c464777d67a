#include "tiering/pool/read_back.h"

#include <algorithm>
#include <set>

#include "tiering/catalog/slices.h"
#include "tiering/jobs/tree_walk.h"
#include "tiering/moves/repairer.h"
#include "tiering/store/sources.h"

namespace terrace {
namespace {

[[noreturn]] void fail_as_unprotected(std::string_view why) {
  fail(EIO, "the pool cannot protect the files as it should, because {}: see 'terrace status'", why);
}

void require_all_disks(Pool& pool) {
  pool.watch_members();
  pool.catalog().require_writable();
  const std::shared_ptr<const Roster> roster = pool.members().roster();
  if (pool.members().domains_away() != 0) fail_as_unprotected("a disk is away");
  if (std::ranges::count(roster->members, true, &MemberRecord::replica) <= roster->redundancy)
    fail_as_unprotected("the catalog lacks a replica");
}

std::set<StripeId> stripes_holding(Catalog& catalog, const std::vector<InodeId>& files) {
  std::set<StripeId> stripes;
  for (const InodeId file : files) {
    for (TreeWalk walk(catalog, file); !walk.done();) {
      for (const Object& object : walk.next()) {
        for (const Source& source : sources_of(catalog, object.id)) stripes.insert(source.stripe);
      }
    }
  }
  return stripes;
}

void require_sound(Catalog& catalog, const std::vector<StripeId>& stripes) {
  for (const StripePtr& stripe : holders_of(catalog, stripes)) {
    if (stripe->geometry.m < stripe->redundancy) fail_as_unprotected("it has too few disks");
    if (std::ranges::any_of(stripe->shards,
                            [](const Shard& shard) { return shard.damaged || shard.unsynced; }) ||
        !catalog.transact([&](Transaction& txn) { return txn.stripes().losses(stripe->id).empty(); }))
      fail_as_unprotected("a disk has not given back what was written to it");
  }
}

// Each step locks its stripes, and a repair must not wait long for them.
void read_in_steps(Pool& pool, const std::vector<StripeId>& stripes, const std::atomic<bool>& stop) {
  std::set<StripeId> holders_read;
  for (auto next = stripes.begin(); next != stripes.end();) {
    if (stop) fail(ESHUTDOWN, "the pool is being unmounted");
    std::vector<StripeId> step;
    std::set<StripeId> holders;
    for (uint64_t bytes = 0; next != stripes.end() && bytes < 2 * pool.members().batch_bytes(); ++next) {
      for (const StripePtr& holder : holders_of(pool.catalog(), {*next})) {
        if (holders_read.contains(holder->id)) continue;
        // Each column is named, since another may leave the group before that is read.
        step.push_back(*next);
        bytes += holders.insert(holder->id).second ? holder->raw_bytes() : 0;
      }
    }
    if (pool.repairer().repair(step).gap != ScrubGap::kNone) fail_as_unprotected("a disk is away");
    require_sound(pool.catalog(), step);
    holders_read.merge(holders);
  }
}

}  // namespace

void read_back(Pool& pool, const std::vector<InodeId>& files, const std::atomic<bool>& stop) {
  constexpr int kMostRounds = 16;
  require_all_disks(pool);
  pool.syncer().sync_all();
  // So the parity that is read is that which stays, and the copies make room for the next files.
  pool.make_full_groups(stop);
  std::set<StripeId> done;
  // Background work may move the bytes meanwhile.
  for (int round = 0; round < kMostRounds; ++round) {
    std::vector<StripeId> rest;
    std::ranges::set_difference(stripes_holding(pool.catalog(), files), done, std::back_inserter(rest));
    if (rest.empty()) return require_all_disks(pool);
    read_in_steps(pool, rest, stop);
    done.insert(rest.begin(), rest.end());
  }
  fail(EAGAIN, "the files keep moving within the pool: wait for 'terrace jobs wait'");
}

}  // namespace terrace
