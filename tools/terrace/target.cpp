#include "tools/terrace/target.h"

#include <sys/stat.h>

#include "fs/tree/snapshot_nodes.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::cli {

Target find_target(const std::string& path) {
  const OpenPath opened(path);
  const MountEntry mount = opened.require_mount();
  struct stat status {};
  if (fstat(opened.descriptor(), &status) != 0) fail_errno("examine", path);
  if (!SnapshotNode::of(InodeId{status.st_ino}).is_live())
    fail(EROFS, "{} is in a snapshot: name a live file or directory", quote(path));
  return {mount, std::to_string(status.st_ino)};
}

}  // namespace terrace::cli
