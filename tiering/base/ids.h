// Distinct types for ids. Zero means "none", and no id is ever used twice in a pool.
#pragma once

#include <cstdint>

namespace terrace {

enum class DiskId : uint64_t {};
enum class StripeId : uint64_t {};
enum class ObjectId : uint64_t {};
enum class InodeId : uint64_t {};
enum class JobId : uint64_t {};
enum class SnapshotId : uint64_t {};

template <typename Id>
constexpr uint64_t number(Id id) {
  return static_cast<uint64_t>(id);
}

constexpr InodeId kRootInode{1};
// The kernel's number for a file in a snapshot has its inode's id in so many bits, and the snapshot's slot in
// the next ones. A slot is the low bits of an id. No two snapshots have the same, and none has 0.
constexpr int kInodeBits = 42;
constexpr int kSnapshotSlotBits = 16;

}  // namespace terrace
