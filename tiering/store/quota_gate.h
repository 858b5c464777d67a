// Holds files' sizes to their quotas. The sums follow only the sizes in the catalog, so it adds what is still
// in the write buffer.
#pragma once

#include "tiering/store/space.h"
#include "tiering/store/syncer.h"

namespace terrace {

// The quotas over a project, the nearest first, with the buffered bytes. Those that a flush is just
// publishing count twice.
std::vector<Quota> quotas_with_buffer(Transaction& txn, const WriteBuffer& buffer, InodeId project);

class QuotaGate {
 public:
  QuotaGate(Guarded<WriteBuffer> buffer, Syncer& syncer) : buffer_(buffer), syncer_(syncer) {}

  // Returns if the file may have this size, and throws EDQUOT if not. It may postpone the transaction.
  void admit_size(Transaction& txn, InodeId inode, uint64_t size);

 private:
  const Guarded<WriteBuffer> buffer_;
  Syncer& syncer_;
};

}  // namespace terrace
