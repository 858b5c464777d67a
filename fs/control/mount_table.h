// Terrace's mounts, as the kernel lists them. Nothing here needs a daemon to answer.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/base/descriptor.h"

namespace terrace {

struct MountEntry {
  uint64_t id = 0;
  std::string device;  // "0:53". Bind mounts share it
  std::string mount_point;
  uid_t owner = 0;              // who mounted it
  bool on_loop_device = false;  // as under `-o syncfs`
};

// Empty for a line of /proc/self/mountinfo that is not about a pool.
std::optional<MountEntry> parse_mount_line(std::string_view line);
// The oldest first.
std::vector<MountEntry> list_mounts();

// A path as the kernel resolves it. While this lives, its mount is busy.
class OpenPath {
 public:
  explicit OpenPath(const std::string& path);
  // Absolute, with no symbolic link.
  std::string resolved() const;
  // Empty if it is in no pool.
  std::optional<MountEntry> mount() const;
  // Throws if it is in no pool.
  MountEntry require_mount() const;
  // Empty unless it is in a mount of `terrace snapshot mount`.
  std::optional<MountEntry> snapshot_mount() const;
  int descriptor() const { return descriptor_.get(); }

 private:
  uint64_t mount_id() const;

  std::string typed_;
  Descriptor descriptor_;
};

// The pool that holds a resolved path, or would hold it once it is made.
std::optional<MountEntry> mount_holding(const std::string& path);
// The pool that is mounted on this very path, and that nothing else covers.
std::optional<MountEntry> mount_on(const std::string& path);
// Whether its daemon has gone.
bool is_dead(const MountEntry& mount);
// As root by itself, and otherwise through fusermount3. Throws EBUSY if the mount is in use, unless
// `lazily` is set.
void remove_mount(const MountEntry& mount, bool lazily);
// Fails every call that waits for the daemon, and detaches the mount. An ordinary user can only detach it.
void abort_mount(const MountEntry& mount);
// Makes the mount read-only, and changes none of its other flags. Needs root.
void make_read_only(const MountEntry& mount);

}  // namespace terrace
