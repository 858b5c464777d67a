// An open pool. It owns the parts (wiring.h) and runs their threads, and does none of their work.
#pragma once

#include <list>
#include <memory>

#include "tiering/jobs/scheduler.h"
#include "tiering/pool/worker.h"
#include "tiering/store/cloner.h"
#include "tiering/store/fence.h"
#include "tiering/store/file_reader.h"
#include "tiering/store/file_shaper.h"
#include "tiering/store/file_writer.h"
#include "tiering/store/past_reader.h"

namespace terrace {

class Repairer;
class Snapshotter;
struct Wiring;

struct OpenOptions {
  bool degraded = false;   // go on with too few labels to be sure of the newest catalog
  bool read_only = false;  // write nothing to any member
};

// What a filesystem on the pool needs.
struct FileAccess {
  const Clock& clock;
  Catalog& catalog;
  Guarded<Space> space;
  Guarded<WriteBuffer> buffer;
  Gate& gate;
  FileReader& reader;
  FileWriter& writer;
  FileShaper& shaper;
  FileEraser& eraser;
  Syncer& syncer;
  Committer& committer;
  Fence& fence;
  PastReader& past_reader;
  Cloner& cloner;
};

class Pool {
 public:
  // Recovers, and starts the background threads unless the environment is kInline. With more domains
  // away than the redundancy it opens read-only, and becomes writable when they return.
  Pool(const Environment& environment, Discovery discovery, const OpenOptions& options);
  // Without close() this is a crash: it writes nothing more.
  ~Pool();
  // Makes everything durable and ends the background work. Users' calls must have ended.
  void close();

  FileAccess file_access();

  // For the admin's commands.
  Members& members();
  Catalog& catalog();
  Space& space(const Transaction& txn);
  Placer& placer(const Transaction& txn);
  const WriteBuffer& buffer(const Transaction& txn);
  Claims& claims();
  const OpenStripes& open_stripes();
  const Activity& activity();
  Committer& committer();
  Syncer& syncer();
  Repairer& repairer();
  JobList& jobs();
  Snapshotter& snapshotter();
  Scheduler& scheduler();
  TaskTurns& turns();
  void wake_crews();
  // Frees the deleted files that were left for the background.
  void finish_erasing();
  // Whether deleted data is yet to be given back.
  bool has_room_to_give();
  // Gives every inode the policy and the quota that it inherits.
  void finish_inheriting();
  // Merges the parity of new whole files, as far as that takes only one writing of it.
  void make_full_groups(const std::atomic<bool>& stop);

  bool read_only_by_choice() const { return options_.read_only; }
  // False if it was opened with too few labels.
  bool catalog_is_certain() const { return certain_; }
  // Whether mounting it again, with these members, takes `-o degraded`.
  bool needs_degraded() const { return needs_degraded_; }
  // Why the catalog could not be made writable, or why what was written cannot be made durable. Empty if
  // the last try succeeded.
  std::string write_trouble() const;

  // What the threads do, beside the scheduler's steps. With kInline the owner calls them all. The first two
  // are false if there was nothing to do.
  // Writes out and commits what is due.
  bool flush();
  // Checkpoints the catalog's logs, and reads the catalog in order if users are waiting for its pages.
  bool keep_pages();
  // Notices members that go and return, and keeps their records.
  void watch_members();
  // Keeps the catalog's replicas and salvage copies.
  void keep_catalog();

 private:
  void activate();
  void pass_settings_on(Transaction& txn);
  void noting_trouble(const std::function<void()>& writing);
  void save_records();
  void pass_deleted_files_to_snapshots();
  void renew_catalog_copies(Renewal renewal, const std::atomic<bool>& stop);
  void start_workers();
  void stop_workers();

  const OpenOptions options_;
  const bool certain_;
  const bool needs_degraded_;
  const bool forks_;  // another set of members may go on from the same labels
  const std::unique_ptr<Wiring> parts_;
  mutable Mutex trouble_mutex_;
  std::string write_trouble_ GUARDED_BY(trouble_mutex_);
  std::list<Worker> workers_;
};

// Throws, with what to do, unless the members are sure to have the newest catalog or `degraded` is set.
void require_mountable(const Discovery& discovery, bool degraded);

}  // namespace terrace
