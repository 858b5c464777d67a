// Shard files, and runs of their blocks, that wait to be given back to the members. Thread-safe.
//
// Nothing is removed from a member before a durable commit has stopped pointing to it, and every read that
// began earlier has ended.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "tiering/base/turn.h"
#include "tiering/store/committer.h"
#include "tiering/store/read_pins.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

// Dead blocks of a hot shard.
struct Holes {
  DiskId disk{};
  ShardName name;
  std::vector<BlockRange> runs;
  uint64_t bytes_freed = 0;
};

class Discards {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Committer& committer;
    ReadPins& pins;
  };
  explicit Discards(const Uses& uses) : use_(uses) {}

  // The caller holds the stripe's lock. Each takes effect only if the transaction succeeds.
  void remove_later(Transaction& txn, DiskId disk, ShardName name);
  void punch_later(Transaction& txn, Holes holes);

  // Commits, and carries out all that waits. False if nothing did.
  bool release();
  bool has_work();
  // Call it before making a file for an existing stripe: one of that name may be waiting to go.
  void release_if_any_of(const std::vector<StripeId>& stripes);

 private:
  struct Pile {
    std::map<DiskId, std::vector<ShardName>> files;
    std::vector<Holes> holes;
  };
  std::vector<Holes> carry_out(const Pile& pile);

  const Uses use_;
  Turn turn_;
  Pile in_release_ GUARDED_BY(turn_);  // what a release has taken on. If that fails, the next goes on with it
  Mutex mutex_;
  Pile waiting_ GUARDED_BY(mutex_);
  std::multiset<StripeId> stripes_ GUARDED_BY(mutex_);  // once for each file and each Holes in the two piles
};

}  // namespace terrace
