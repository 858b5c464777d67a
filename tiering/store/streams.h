// Tells which writes go straight to coded stripes. It is Guarded.
//
// Those are long sequential ones, which would only push other data out of the hot tier. Shorter ones follow
// while writers wait for the disks: a mirror would take them longer now, and be written again later.
#pragma once

#include "tiering/base/lru_map.h"
#include "tiering/policy/admission.h"
#include "tiering/store/activity.h"
#include "tiering/store/space.h"

namespace terrace {

class Streams {
 public:
  Streams(const Clock& clock, Activity& activity) : clock_(clock), activity_(activity) {}

  bool is_stream(Space& space, const Inode& file);
  // Whether a write that is no stream's yet counts as one, because writers wait for the disks.
  bool is_early_stream(Space& space, const Inode& file, uint64_t length, bool appends);
  void note_write(InodeId inode, uint64_t offset, uint64_t length);
  void note_full_buffer();
  // Its writer has said that it is not going to be used soon.
  void expect_cold_writes(InodeId inode);
  void end_cold_writes(InodeId inode) { cold_.erase(inode); }
  // After a truncation, what was written before does not count towards a stream.
  void forget(InodeId inode) { runs_.erase(inode); }

 private:
  const Clock& clock_;
  Activity& activity_;
  LruMap<InodeId, WriteRun> runs_;
  LruMap<InodeId, bool> cold_;
  Duration outrun_until_{};
};

}  // namespace terrace
