// Commits the catalog. A commit waits for no buffered bytes but those of the files that it was asked for.
// Thread-safe.
#pragma once

#include <atomic>
#include <memory>
#include <set>
#include <vector>

#include "tiering/store/flusher.h"

namespace terrace {

class Committer {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<WriteBuffer> buffer;
    Flusher& flusher;
  };
  explicit Committer(const Uses& uses) : use_(uses) {}

  // On return, every change that was in the catalog at the call is durable.
  void commit();
  // The same, with the buffered bytes of a file that has few: whoever leads the commit flushes all such
  // files in one append. False if the file must first be flushed by itself.
  bool commit_with_small_file(InodeId inode);
  // Asks that no commit have this transaction's changes without the file's buffered bytes. False if that
  // cannot be promised, and the file must be flushed first.
  bool order_before_commit(Transaction& txn, InodeId inode);
  // Call it now and then while making changes. It returns at once, unless commits or checkpoints have fallen
  // so far behind that the changed pages take too much memory.
  void keep_up();

 private:
  enum class Phase {
    kCollecting,  // files may be added to the next commit
    kFlushing,  // the leader flushes those that were. Until it has sealed the commit, no more can be ordered
  };
  struct Passenger {
    InodeId inode{};
    std::atomic<bool> flushed = false;
  };
  struct NextCommit {
    std::set<InodeId> ordered;
    std::vector<std::shared_ptr<Passenger>> passengers;
  };
  void lead(const std::function<void()>& seal);

  const Uses use_;
  std::atomic<Phase> phase_ = Phase::kCollecting;
  GuardedValue<NextCommit> next_;
};

}  // namespace terrace
