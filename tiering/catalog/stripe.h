// A stripe, as the catalog has it.
//
// Whole files lie in columns. A column is written as a mirror: shard 0 on the file's home, and its copies
// elsewhere. It gives those up when it joins a parity group. A group is a stripe too, whose data shards are
// its columns' files. So extents name the column, and reading, repair and rebuild go by the group.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "codec/frame.h"
#include "codec/group_header.h"
#include "tiering/base/ids.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

// Stored in the catalog: add only at the end.
enum class StripeKind : uint8_t {
  kMirrored,  // k = 1; grows by appends; holds new bytes, and later their cached copy
  kCached,    // k = 1; grows by appends; holds only copies of coded bytes
  kCoded,     // written once, as are the next two
  kColumn,    // k = 1; its m is that of its copies, and later of its group
  kGroup,     // has no extents. When a column joins or leaves, a new group takes its place
};

constexpr bool is_hot(StripeKind kind) { return kind <= StripeKind::kCached; }

// What the ledger groups stripes by. A column's copies count as a group of one.
struct Shape {
  StripeKind kind{};
  uint32_t k = 0;
  uint32_t m = 0;
  uint32_t redundancy = 0;

  uint64_t key() const {
    return (uint64_t{static_cast<uint8_t>(kind)} << 24) | (k << 16) | (m << 8) | redundancy;
  }
  static Shape of(uint64_t key);
  // How much of its raw bytes is room for coded data.
  uint64_t coded_room_in(uint64_t raw_bytes) const;
};

// For Account::kGroupBytes. No disk stands for all groups.
constexpr uint64_t group_bytes_key(uint32_t m, DiskId disk = {}) { return number(disk) << 8 | m; }

struct Shard {
  DiskId disk{};       // none: a copy that was given up
  uint64_t bytes = 0;  // taken on the member, without holes
  bool damaged = false;
  bool unsynced = false;  // a repair of it has failed, so a power cut may undo what reads as sound
  bool operator==(const Shard&) const = default;
};

struct Stripe {
  StripeId id{};
  StripeKind kind{};
  Geometry geometry;
  uint32_t redundancy = 0;  // asked for; more than geometry.m if there were too few disks
  uint64_t altitude = 0;
  // In a group, both of these are the size of its columns that are not dead.
  uint64_t live_bytes = 0;     // what its extents and their records take; in a hot stripe, in every live copy
  uint64_t primary_bytes = 0;  // of the extents that are no cached copy
  bool untidy = false;  // may hold space that can be given back in place, or needs shared_bytes counted
  std::vector<Shard> shards;
  StripeId group{};             // of a column that has joined one
  std::vector<Seat> seats;      // of a group: one for each data shard, in order of id
  uint32_t dead_seats = 0;      // a bit for each whose column has no extent left
  Compression compression = 0;  // that was tried on its bytes
  bool has_frames = false;      // see StripeTable::frames_of()
  // Set if its extents may overlap: what they would take besides live_bytes if they did not. While it is
  // untidy, this may be too low, and live_bytes too high by as much.
  std::optional<uint64_t> shared_bytes;

  bool hot() const { return is_hot(kind); }
  bool is_group() const { return kind == StripeKind::kGroup; }
  bool is_whole() const { return kind >= StripeKind::kColumn; }
  // Whether it was written under this setting, or might as well have been.
  bool follows(Compression wanted) const {
    return has_frames ? compression == wanted : wanted == 0 || compression != 0;
  }
  // Call it for each extent that may overlap another.
  void note_sharing() {
    shared_bytes = shared_bytes.value_or(0);
    untidy = true;
  }
  // Whether a shard is the file that a column has on its home; and that column, or else this stripe.
  bool is_home(uint32_t shard) const { return is_whole() && shard < geometry.k; }
  StripeId owner_of(uint32_t shard) const {
    return shard < seats.size() ? StripeId{seats[shard].column} : id;
  }
  uint32_t blocks_of(uint32_t shard) const {
    return shard < seats.size() ? seats[shard].blocks : geometry.shard_blocks;
  }
  uint64_t file_bytes(uint32_t shard) const { return (uint64_t{blocks_of(shard)} + 1) * kBlockBytes; }
  // The data shard that is this column, and where its payload begins in ours. Both are 0 for our own id.
  uint32_t shard_of(StripeId column) const;
  uint64_t start_of(StripeId column) const { return geometry.position_of(shard_of(column), 1); }

  Shape shape() const { return {kind, geometry.k, geometry.m, redundancy}; }
  // Of all its shards; and of those that are not a group's columns.
  uint64_t raw_bytes() const;
  uint64_t own_bytes() const;
  // The space that live_bytes could fill.
  uint64_t held_bytes() const;
  uint32_t fill_percent() const;
  uint64_t reclaimable_bytes() const;
  // Calls add(account, key, amount) for all that this stripe counts for in the ledger.
  void tally(const std::function<void(Account, uint64_t, uint64_t)>& add) const;
};
using StripePtr = std::shared_ptr<const Stripe>;

}  // namespace terrace
