#include "fs/fuse/snapshot_mounts.h"

#include <sys/eventfd.h>

#include <thread>

#include "fs/tree/frozen_tree.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/catalog/past.h"
#include "tiering/jobs/snapshotter.h"

namespace terrace {

class SnapshotMounts::Mount {
 public:
  Mount(Pool& pool, Tree& live, SnapshotId snapshot, const SessionOptions& options)
      : hold_(pool.snapshotter().hold(snapshot)),
        view_(pool.file_access(), snapshot),
        ending_(eventfd(0, EFD_CLOEXEC)) {
    if (!ending_) fail_errno("mount on", options.mount_point);
    session_.emplace(live, view_, durability_, options);
    thread_ = std::thread([this] { serve(); });
  }
  ~Mount() {
    eventfd_write(ending_.get(), 1);
    thread_.join();
  }
  bool has_ended() const { return has_ended_; }

 private:
  void serve() {
    try {
      session_->serve_until(ending_, [] {});
    } catch (const std::exception& error) {
      log_warning("a snapshot's mount has failed: {}", error.what());
    }
    hold_ = {};
    session_.reset();
    has_ended_ = true;
  }

  AtExit hold_;
  FrozenTree view_;
  Durability durability_;
  const Descriptor ending_;
  std::optional<Session> session_;
  std::atomic<bool> has_ended_ = false;
  std::thread thread_;
};

SnapshotMounts::SnapshotMounts(Pool& pool, Tree& live, bool for_all)
    : pool_(pool), live_(live), for_all_(for_all) {}

SnapshotMounts::~SnapshotMounts() = default;

void SnapshotMounts::mount(const Snapshot& snapshot, const std::string& directory) {
  if (!pool_.catalog().transact(
          [&](Transaction& txn) { return Past(txn.tables(), snapshot.id).find_inode(kRootInode); }))
    fail(ENOENT, "the snapshot {} leaves the pool's root out: use the .snapshots of a directory that it has",
         quote(snapshot.name));
  SessionOptions options{.mount_point = directory,
                         .source = pool_.members().roster()->name + stamp_name(snapshot.stamp),
                         .options = {"ro", "nosuid", "nodev"},
                         .subtype = "terrace-snapshot"};
  if (for_all_) options.options.emplace_back("allow_other");
  auto mount = std::make_unique<Mount>(pool_, live_, snapshot.id, options);
  const MutexLock lock(mutex_);
  mounts_.remove_if([](const std::unique_ptr<Mount>& old) { return old->has_ended(); });
  mounts_.push_back(std::move(mount));
}

}  // namespace terrace
