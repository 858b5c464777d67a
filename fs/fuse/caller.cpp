#include "fs/fuse/caller.h"

#include <algorithm>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

namespace terrace {
namespace {

constexpr uint32_t kUntoldId = UINT32_MAX;

// `label` begins a line of /proc/PID/status that has four ids, of which the last is the one for files.
std::optional<uint32_t> id_of_process(pid_t process, std::string_view label) {
  std::ifstream status("/proc/" + std::to_string(process) + "/status");
  std::optional<uint32_t> id;
  for (std::string line; std::getline(status, line);) {
    // The kernel's own threads have no memory map. They act for others, whose ids do not show.
    if (line.starts_with("VmSize:")) return id;
    uint32_t last = 0;
    if (line.starts_with(label) && std::istringstream(line.substr(line.rfind('\t'))) >> last) id = last;
  }
  return std::nullopt;
}

}  // namespace

std::optional<uid_t> calling_user(fuse_req_t request) {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  return caller.uid != kUntoldId ? caller.uid : id_of_process(caller.pid, "Uid:");
}

bool caller_is_in_group(fuse_req_t request, gid_t group) {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  if (calling_user(request) == 0U ||
      (caller.gid != kUntoldId ? caller.gid : id_of_process(caller.pid, "Gid:")) == group)
    return true;
  std::vector<gid_t> groups(std::max(fuse_req_getgroups(request, 0, nullptr), 0));
  fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  return std::ranges::count(groups, group) != 0;
}

}  // namespace terrace
