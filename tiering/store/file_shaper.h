// Changes a file's size, and its holes and allocations. Thread-safe.
//
// On a large or fragmented file each takes several transactions, and a crash may leave it half done. Each
// sets the file's times to `time`, if that is given.
#pragma once

#include <optional>

#include "tiering/store/gate.h"
#include "tiering/store/quota_gate.h"
#include "tiering/store/streams.h"

namespace terrace {

class FileShaper {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Guarded<Streams> streams;
    Guarded<HotTier> hot_tier;
    Flusher& flusher;
    Gate& gate;
    QuotaGate& quotas;
  };
  explicit FileShaper(const Uses& uses) : use_(uses) {}

  void resize(InodeId inode, uint64_t size, const std::optional<Timestamp>& time);
  // The same, but it never shortens the file.
  void extend(InodeId inode, uint64_t size, const std::optional<Timestamp>& time);
  // These leave the size as it is. Allocating sets space aside for the first write to each hole.
  void punch(InodeId inode, Span span, const std::optional<Timestamp>& time);
  void allocate(InodeId inode, Span span, const std::optional<Timestamp>& time);
  // Leaves the range allocated, and reading as zeros. It fails for lack of space before it changes anything.
  void zero(InodeId inode, Span span, const std::optional<Timestamp>& time);

 private:
  uint64_t prepare(Transaction& txn, InodeId inode, const std::optional<Timestamp>& time);
  void reshape(Transaction& txn, InodeId inode, Span dropped, uint64_t size);
  uint64_t room_to_allocate(Transaction& txn, InodeId inode, uint64_t taken_bytes);
  uint64_t reserve_front(Transaction& txn, InodeId inode, Span span);

  const Uses use_;
};

}  // namespace terrace
