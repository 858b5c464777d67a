// Empties the write buffer into stripes and the catalog. Thread-safe.
//
// An extent enters the catalog only once its bytes are durable. So a commit is safe at any moment.
#pragma once

#include <atomic>
#include <map>
#include <vector>

#include "tiering/base/bell.h"
#include "tiering/store/deposit.h"
#include "tiering/store/hot_tier.h"

namespace terrace {

// A file with more than this buffered is flushed apart from small ones, which so never wait for it.
constexpr uint64_t kBulkBytes = kMiB;

class Flusher {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Guarded<HotTier> hot_tier;
    Depositor& depositor;
    const BufferMemory& memory;
    const Activity& activity;
  };
  explicit Flusher(const Uses& uses) : use_(uses), flush_ended_(uses.members.environment().execution) {}

  // On return, what the files had buffered at the call is in the catalog. On failure it stays buffered. It
  // makes no room: Syncer does.
  void flush(const std::vector<InodeId>& inodes);
  std::vector<InodeId> buffered_files();
  // Those to flush when the buffer fills. Of many streams the shorter ones wait, and so make longer pieces.
  std::vector<InodeId> ripe_files();

  // Postpones the transaction for as long as the file is being flushed.
  void require_no_flush(Transaction& txn, InodeId inode);
  // Postpones it until some flush has ended. One must be under way.
  [[noreturn]] void await_a_flush(Transaction& txn);
  // Drops what a deleted file has buffered.
  void discard(Transaction& txn, InodeId inode);

  // Whether a write of so many bytes must wait for room in the buffer.
  bool is_full(Transaction& txn, uint64_t bytes, bool stream, uint32_t redundancy);
  // Whether a flush should not wait for the timer.
  bool is_eager(Transaction& txn);
  // Whether a write of so many bytes must wait because bytes come faster than the disks take them.
  bool is_outrun(Transaction& txn, uint64_t bytes);

 private:
  struct Wanted {
    InodeId inode{};
    Target coded;  // where its bytes go if they are coded
  };
  // Files that are flushed together. Their `flushing` may be read without the lock.
  struct Group {
    Target target;
    uint64_t generation = 0;
    std::map<InodeId, const BufferedFile*> files;
    std::map<InodeId, uint64_t> sizes;
  };
  uint64_t limit() const;
  uint64_t hot_limit(Transaction& txn, uint32_t redundancy);
  Group begin_group(Transaction& txn, std::vector<Wanted>& wanted);
  void write_group(const Group& group);
  void end_group(const Group& group, bool written);
  void learn_speed(uint64_t bytes, Duration took);

  const Uses use_;
  Bell flush_ended_;
  std::atomic<uint64_t> limit_ = 64 * kMiB;  // about a second's writing
};

}  // namespace terrace
