// Distinct types for ids. Zero means "none", and no id is ever used twice in a pool.
#pragma once

#include <cstdint>

namespace terrace {

enum class DiskId : uint64_t {};
enum class StripeId : uint64_t {};
enum class ObjectId : uint64_t {};
enum class InodeId : uint64_t {};
enum class JobId : uint64_t {};

template <typename Id>
constexpr uint64_t number(Id id) {
  return static_cast<uint64_t>(id);
}

constexpr InodeId kRootInode{1};

}  // namespace terrace
