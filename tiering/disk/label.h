// The label: which pool a directory belongs to, and who else does.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "codec/bytes.h"
#include "tiering/base/ids.h"

namespace terrace {

// The version that is written. Labels of every earlier one are read too.
constexpr uint32_t kFormatVersion = 2;
constexpr uint32_t kMaxMembers = 255;

enum class DiskClass : uint8_t { kAny, kHot, kCold };

struct MemberRecord {
  DiskId id{};
  uint32_t slot = 0;  // one for each failure domain
  std::string domain;
  std::string path;         // where it was last seen
  uint64_t size_limit = 0;  // 0: its whole filesystem
  DiskClass disk_class = DiskClass::kAny;
  bool replica = false;   // holds a current catalog replica
  bool draining = false;  // is being removed
  bool vacated = false;   // its data was rebuilt elsewhere while it was away; it counts in no quorum
  bool operator==(const MemberRecord&) const = default;
};

// Each writable mount without a quorum may fork the pool's history, and so starts a branch.
struct Branch {
  uint64_t token = 0;
  uint64_t forked_at = 0;  // the last epoch of the branch before that it includes
  bool operator==(const Branch&) const = default;

  // A copy of the pool starts with a branch whose token has this in its top 16 bits.
  static constexpr uint64_t kCopyMark = 0xc0b1;
  static uint64_t token_from(uint64_t random, bool starts_copy) {
    if (starts_copy) return kCopyMark << 48 | random >> 16;
    return random >> 48 == kCopyMark ? ~random : random;
  }
  bool starts_copy() const { return token >> 48 == kCopyMark; }
};

// What all labels of one epoch say.
struct Roster {
  uint64_t pool = 0;
  std::string name;
  uint64_t epoch = 0;
  uint64_t nonce = 0;         // tells apart two attempts at one epoch
  uint64_t commit_floor = 0;  // a current replica has at least this commit
  uint32_t redundancy = 0;    // the highest in use
  uint32_t slots = 0;
  uint64_t next_member = 1;
  std::vector<Branch> branches;
  std::vector<MemberRecord> members;

  const MemberRecord* find(DiskId id) const;
  MemberRecord* find(DiskId id);
  // Whether `other` is this roster or an earlier state of the same history.
  bool descends_from(const Roster& other) const;
  bool operator==(const Roster&) const = default;
};

struct Label {
  DiskId self{};
  Roster roster;
};

std::vector<uint8_t> encode_label(const Label& label);
// Empty if damaged. Throws ENOTSUP for a format version or feature that this release does not know.
std::optional<Label> decode_label(Bytes bytes);
// Of a label of any version. Empty if damaged.
std::optional<uint64_t> pool_of_label(Bytes bytes);

}  // namespace terrace
