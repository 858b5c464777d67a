// The ids by which the kernel knows what lies under `.snapshots`. They need no table, so file handles outlast
// a mount.
//
// One directory of a snapshot has many paths: from the `.snapshots` of each directory above it, and by both
// names of the snapshot. The kernel lets a directory have only one. So its id also tells the path apart, by
// how far below `.snapshots/NAME` it is and by which name. Programs see the id without that.
#pragma once

#include <algorithm>
#include <string_view>

#include "tiering/base/ids.h"

namespace terrace {

// An xattr, which is not listed, of everything in a snapshot. It has what is withheld there: the mode and the
// device as decimal numbers with a space after each, and then any file capabilities.
inline constexpr std::string_view kWithheldXattr = "system.terrace.withheld";
inline constexpr std::string_view kCapabilityXattr = "security.capability";

struct SnapshotNode {
  static constexpr int kDepthShift = kInodeBits + kSnapshotSlotBits;
  static constexpr uint64_t kDeepest = 31;  // all below that count as so deep

  InodeId inode{};
  uint64_t slot = 0;  // 0 with a depth of 0 is the live inode, and with 1 its `.snapshots`
  uint64_t depth = 0;
  bool by_stamp = false;

  static SnapshotNode of(InodeId id) {
    const uint64_t bits = number(id);
    return {InodeId{bits % (uint64_t{1} << kInodeBits)}, slot_of(SnapshotId{bits >> kInodeBits}),
            bits >> kDepthShift & kDeepest, bits >> 63 != 0};
  }
  static SnapshotNode list_of(InodeId directory) { return {directory, 0, 1}; }
  static uint64_t slot_of(SnapshotId snapshot) {
    return number(snapshot) % (uint64_t{1} << kSnapshotSlotBits);
  }

  bool is_live() const { return slot == 0 && depth == 0; }
  bool is_list() const { return slot == 0 && depth != 0; }
  InodeId id() const {
    return InodeId{number(inode) | slot << kInodeBits | depth << kDepthShift | uint64_t{by_stamp} << 63};
  }
  uint64_t shown_number() const { return number(slot == 0 ? id() : SnapshotNode{inode, slot}.id()); }
  SnapshotNode child(InodeId found, bool is_directory) const {
    return is_directory ? SnapshotNode{found, slot, std::min(depth + 1, kDeepest), by_stamp}
                        : SnapshotNode{found, slot};
  }
};
static_assert(SnapshotNode::kDepthShift + 5 == 63);

}  // namespace terrace
