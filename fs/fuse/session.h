// One FUSE mount of a Tree.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "fs/fuse/durability.h"
#include "fs/tree/access_times.h"
#include "fs/tree/tree.h"
#include "tiering/base/descriptor.h"

struct fuse_session;

namespace terrace {

struct FuseContext;

struct SessionOptions {
  std::string mount_point;
  std::string source;                // shown in /proc/mounts
  std::vector<std::string> options;  // that libfuse knows, such as "ro" and "allow_other"
  bool writeback = false;
  bool on_loop_device = false;                                // which then takes the place of `source`
  const std::atomic<AccessTimeRule>* access_times = nullptr;  // without one, reading never moves atime
  bool allows_id_mapping = false;                             // see caller.h
  std::string subtype = "terrace";
};

class Session {
 public:
  // Mounts `view`, or throws with libfuse's reason. What it lets be changed is in `tree`.
  Session(Tree& tree, ReadableTree& view, Durability& durability, const SessionOptions& options);
  // Unmounts, if nobody else has.
  ~Session();

  // Serves requests on several threads until the filesystem is unmounted, or the process gets
  // SIGTERM, SIGINT or SIGHUP and does not ignore it. Those must be blocked in all threads.
  // After a signal, it goes on serving until `on_signal` returns.
  void serve(const std::function<void()>& on_signal);
  // The same, with a descriptor that becomes readable in place of the signals.
  void serve_until(const Descriptor& ending, const std::function<void()>& on_ending);
  // Keeps the destructor from unmounting, for when the mount point no longer leads to this mount.
  void leave_mount_point() { owns_mount_point_ = false; }

 private:
  bool owns_mount_point_ = true;
  // If we are killed as the last process of our mount namespace, the kernel unmounts while we exit, and for
  // a mount on a block device waits for our answer for ever. Holding the namespace open puts that off until
  // our end of the connection is closed.
  Descriptor mount_namespace_;
  std::unique_ptr<FuseContext> context_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_;
};

}  // namespace terrace
