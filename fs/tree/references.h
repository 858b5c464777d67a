// How many references the kernel holds to each inode. It may hold millions, and mostly to runs of
// neighbours, so neighbours share a node: about 7 bytes an inode.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <unordered_map>

#include "tiering/base/ids.h"

namespace terrace {

class References {
 public:
  void add(InodeId inode) {
    uint32_t& count = groups_[number(inode) / kGroup].at(number(inode) % kGroup);
    if (count != kForEver) ++count;
  }
  // True if these were the last.
  bool drop(InodeId inode, uint64_t references) {
    if (!contains(inode)) return false;
    const auto group = groups_.find(number(inode) / kGroup);
    uint32_t& count = group->second.at(number(inode) % kGroup);
    if (count != kForEver) count -= static_cast<uint32_t>(std::min<uint64_t>(count, references));
    if (count != 0) return false;
    if (group->second == Group{}) groups_.erase(group);
    return true;
  }
  bool contains(InodeId inode) const {
    const auto group = groups_.find(number(inode) / kGroup);
    return group != groups_.end() && group->second.at(number(inode) % kGroup) != 0;
  }

 private:
  static constexpr uint64_t kGroup = 16;
  // A count that has overflowed keeps its inode until the next mount.
  static constexpr uint32_t kForEver = UINT32_MAX;
  using Group = std::array<uint32_t, kGroup>;
  std::unordered_map<uint64_t, Group> groups_;
};

}  // namespace terrace
