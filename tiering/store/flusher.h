// Empties the write buffer into stripes, and commits.
//
// An extent enters the catalog only once its bytes are durable. So a commit is safe at any moment,
// and waits for no data but that of the files it was asked for.
#pragma once

#include <condition_variable>
#include <list>
#include <set>
#include <vector>

#include "tiering/store/deposit.h"
#include "tiering/store/hot_tier.h"
#include "tiering/store/write_buffer.h"

namespace terrace {

class Flusher {
 public:
  using Lock = Catalog::Lock;
  // Half of it is written while the other half fills, so a stream's stripes hold about half.
  static constexpr uint64_t kLargestBuffer = 160 * kMiB;
  // `make_room` is called without the catalog lock, and is false once nothing more can be freed.
  Flusher(const DepositParts& parts, WriteBuffer& buffer, HotTier& hot_tier, std::function<bool()> make_room)
      : parts_(parts), buffer_(buffer), hot_tier_(hot_tier), make_room_(std::move(make_room)) {}

  // These are called with the catalog lock, and may release it for a while.

  // On return, what the files had buffered at the call is in the catalog. On failure it stays buffered.
  // Not under the job lock, which making room takes.
  void flush(Lock& lock, const std::vector<InodeId>& inodes);
  void flush_all(Lock& lock);
  void wait_for_flight(Lock& lock, InodeId inode);
  // Whether a write of so many bytes must first call drain(), which makes some room.
  bool is_full(uint64_t bytes, bool stream, uint32_t redundancy);
  void drain(Lock& lock);
  // Makes sure that no commit has the caller's next change without the file's buffered bytes.
  // False if that took releasing the lock: the bytes are then in the catalog.
  bool order_before_commit(Lock& lock, InodeId inode);
  // Drops what a deleted file has buffered.
  void discard(InodeId inode);
  // Whether step() has work that should not wait for the timer.
  bool is_eager();

  // These are called without it.
  void commit();
  void sync_file(InodeId inode);
  void sync_all();
  // Flushes and commits what is due. Call it several times a second. False if it did nothing.
  bool step();

 private:
  struct SyncWaiter {
    InodeId inode{};
    bool flushed = false;
  };
  uint64_t hot_limit(uint32_t redundancy);
  Target target_for(InodeId inode, const BufferedFile& file);
  void flush_as_room_allows(Lock& lock, const std::vector<InodeId>& inodes);
  void flush_group(Lock& lock, const std::vector<InodeId>& inodes, Target target);
  void write_group(Lock& lock, const std::vector<InodeId>& inodes, const Target& target, uint64_t generation);
  void publish(const Placed& placed, StripeKind kind);
  void prepare_commit(Lock& lock);
  void learn_speed(uint64_t bytes, Duration took);

  const DepositParts parts_;
  WriteBuffer& buffer_;
  HotTier& hot_tier_;
  const std::function<bool()> make_room_;
  std::condition_variable flight_ended_;
  std::set<InodeId> ordered_;
  std::set<InodeId> gone_;  // discarded while in flight
  bool preparing_ = false;
  std::list<std::shared_ptr<SyncWaiter>> waiters_;
  uint64_t limit_ = 64 * kMiB;  // about a second's writing
  std::optional<Duration> unsynced_since_;
};

}  // namespace terrace
