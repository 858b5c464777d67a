// Takes users' writes into the write buffer. Thread-safe.
#pragma once

#include <optional>

#include "tiering/store/gate.h"
#include "tiering/store/quota_gate.h"
#include "tiering/store/streams.h"

namespace terrace {

class FileWriter {
 public:
  struct Uses {
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Guarded<Streams> streams;
    BufferMemory& memory;
    Activity& activity;
    Flusher& flusher;
    Gate& gate;
    QuotaGate& quotas;
    Bell& flush_bell;  // wakes whoever calls Syncer::step()
  };
  explicit FileWriter(const Uses& uses) : use_(uses) {}

  // All or nothing. With no offset, at the end. It waits for room, and throws ENOSPC if there is none.
  // If the bytes lie in `holder`, they may be kept there, so nobody may change it afterwards.
  void write(InodeId inode, std::optional<uint64_t> offset, Bytes bytes,
             const std::shared_ptr<AlignedBuffer>& holder, const std::optional<Timestamp>& time);

  // See Streams.
  void expect_cold_writes(InodeId inode);
  void end_cold_writes(InodeId inode);

 private:
  void buffer(Transaction& txn, const Inode& record, uint64_t offset, uint64_t size, const Chunk& chunk,
              bool stream);

  const Uses use_;
};

}  // namespace terrace
