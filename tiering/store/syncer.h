// Makes written bytes durable: when someone asks, and by itself within five seconds. It makes room for them
// if need be, so background work must not call it. Thread-safe.
#pragma once

#include <optional>

#include "tiering/store/committer.h"
#include "tiering/store/remedies.h"

namespace terrace {

class Syncer {
 public:
  struct Uses {
    const Clock& clock;
    Catalog& catalog;
    Guarded<WriteBuffer> buffer;
    Flusher& flusher;
    Committer& committer;
    Remedies& remedies;
  };
  explicit Syncer(const Uses& uses) : use_(uses) {}

  // These two only bring the bytes into the catalog, as Flusher::flush() does.
  void flush(const std::vector<InodeId>& inodes);
  void flush_all() { flush(use_.flusher.buffered_files()); }

  void sync_file(InodeId inode);
  void sync_all();
  // Flushes and commits what is due. One thread calls it, several times a second. False if it did nothing.
  bool step();

 private:
  const Uses use_;
  std::optional<Duration> unsynced_since_;  // for step()
};

}  // namespace terrace
