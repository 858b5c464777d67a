#include "tiering/disk/device.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>

#include "tiering/base/error.h"

namespace terrace {
namespace {

// The block device that the directory's mount came from. btrfs gives each subvolume a device
// number of its own, so the directory's number is not enough.
std::optional<dev_t> mounted_device(int directory) {
  std::ifstream info(fmt::format("/proc/self/fdinfo/{}", directory));
  std::string word;
  while (info >> word && word != "mnt_id:") {
  }
  std::string mount_id;
  info >> mount_id;
  std::ifstream mounts("/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    const size_t separator = line.find(" - ");
    if (!line.starts_with(mount_id + " ") || separator == std::string::npos) continue;
    std::string type;
    std::string source;
    std::istringstream(line.substr(separator + 3)) >> type >> source;
    struct stat status {};
    if (source.starts_with("/dev/") && stat(source.c_str(), &status) == 0 && S_ISBLK(status.st_mode)) {
      return status.st_rdev;
    }
  }
  return std::nullopt;
}

// Follows a partition to its disk, and an encrypted or logical volume to the one device below it.
std::filesystem::path physical_disk(std::filesystem::path device) {
  std::error_code ignored;
  while (true) {
    if (std::filesystem::exists(device / "partition", ignored)) return device.parent_path();
    const std::vector<std::filesystem::path> below(
        std::filesystem::directory_iterator(device / "slaves", ignored), {});
    if (below.size() != 1) return device;
    device = std::filesystem::canonical(below.front(), ignored);
  }
}

}  // namespace

DiskIdentity identify_device(int directory) {
  struct stat status {};
  if (fstat(directory, &status) != 0) fail_errno("examine", "a member's directory");
  const dev_t device = mounted_device(directory).value_or(status.st_dev);
  DiskIdentity identity;
  identity.filesystem = identity.device = fmt::format("{}:{}", major(device), minor(device));
  std::error_code not_a_block_device;
  const auto node = std::filesystem::canonical("/sys/dev/block/" + identity.filesystem, not_a_block_device);
  if (not_a_block_device) return identity;
  const std::filesystem::path disk = physical_disk(node);
  identity.device = disk.filename();
  int rotational = 1;
  if (std::ifstream(disk / "queue/rotational") >> rotational) identity.rotational = rotational != 0;
  return identity;
}

}  // namespace terrace
