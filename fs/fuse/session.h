// One FUSE mount of a Tree.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "fs/fuse/cached_writes.h"
#include "fs/tree/tree.h"

struct fuse_session;

namespace terrace {

struct FuseContext;

struct SessionOptions {
  std::string mount_point;
  std::string source;                // shown in /proc/mounts
  std::vector<std::string> options;  // that libfuse knows, such as "ro" and "allow_other"
  bool writeback = false;
};

class Session {
 public:
  // Mounts, or throws with libfuse's reason.
  Session(Tree& tree, CachedWrites& cached_writes, const SessionOptions& options);
  // Unmounts, if nobody else has.
  ~Session();

  // Serves requests on several threads until the filesystem is unmounted, or the process gets
  // SIGTERM, SIGINT or SIGHUP and does not ignore it. Those must be blocked in all threads.
  // After a signal, it goes on serving until `on_signal` returns.
  void serve(const std::function<void()>& on_signal);

 private:
  std::unique_ptr<FuseContext> context_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_;
};

}  // namespace terrace
