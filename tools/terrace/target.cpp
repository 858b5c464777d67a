#include "tools/terrace/target.h"

#include <sys/stat.h>

#include "tiering/base/error.h"

namespace terrace::cli {

Target find_target(const std::string& path) {
  const OpenPath opened(path);
  const MountEntry mount = opened.require_mount();
  struct stat status {};
  if (fstat(opened.descriptor(), &status) != 0) fail_errno("examine", path);
  return {mount, std::to_string(status.st_ino)};
}

}  // namespace terrace::cli
