// The waits and refusals that keep users' changes from overflowing the buffer, the hot tier and the pool.
// Thread-safe.
#pragma once

#include <atomic>
#include <optional>
#include <set>

#include "tiering/store/syncer.h"

namespace terrace {

enum class Growth {
  kNone,   // the change must work on a full pool
  kNames,  // it adds to the catalog
};

// Files that have been written in allocated space while the pool was full, for the Defragmenter. It is
// Guarded.
using ScatteredFiles = std::set<InodeId>;

// One write on its way through the Gate. It outlives the tries of its transaction.
struct PendingWrite {
  InodeId inode{};
  uint64_t length = 0;

  // What df showed when it came, and how much users had written by then.
  std::optional<std::pair<uint64_t, uint64_t>> arrival;
  bool has_defragmented = false;
  // These hold only until it waits for something else.
  std::optional<uint64_t> unreserved_bytes;  // those that `fallocate` has not set aside
  bool has_committed = false;
  bool found_no_remedy = false;
};

class Gate {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Guarded<ScatteredFiles> scattered;
    const Activity& activity;
    Flusher& flusher;
    Committer& committer;
    Syncer& syncer;
    Remedies& remedies;
  };
  explicit Gate(const Uses& uses) : use_(uses) {}

  // Runs a user's change as a transaction. Throws EROFS; and for Growth::kNames, ENOSPC.
  template <typename Work>
  auto change(Growth growth, Work&& work) {
    const auto admitted = [&](Transaction& txn) {
      admit(txn, growth);
      return work(txn);
    };
    use_.committer.keep_up();
    try {
      return use_.catalog.transact(admitted);
    } catch (const NoRemedy&) {
      // The remedies also find nothing to do when another thread has just made the room.
      return use_.catalog.transact(admitted);
    }
  }
  // In such a change. Returns once the write can go into the buffer, and throws ENOSPC if it never can.
  void admit_write(Transaction& txn, PendingWrite& write, uint64_t offset, bool stream);
  // Postpones the transaction for one step against the shortage, or fails it with ENOSPC and these words.
  [[noreturn]] void make_room(Shortage shortage, const std::string& refusal);

 private:
  struct NoRemedy : Error {
    using Error::Error;
  };

  void admit(Transaction& txn, Growth growth);
  void require_buffer_and_hot_tier(Transaction& txn, PendingWrite& write, bool stream, uint32_t redundancy);
  [[noreturn]] void drain(Transaction& txn, PendingWrite& write);
  bool fits_at_once(Transaction& txn, uint64_t cost, uint64_t unreserved_bytes, const Policy& policy);
  void require_room_after_all(Transaction& txn, PendingWrite& write, uint64_t unreserved_bytes,
                              uint32_t redundancy);

  const Uses use_;
  std::atomic<Duration> press_hot_tier_at_{};
  // Of the files that were written since the buffer was last empty.
  struct Buffered {
    uint32_t highest_redundancy = 0;
    bool are_all_whole = true;
  };
  GuardedValue<Buffered> buffered_;
};

}  // namespace terrace
