// The stripes and shards tables, behind a write-back cache. Keeps the ledger's space totals.
#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "codec/geometry.h"
#include "tiering/base/ids.h"

#include "tiering/catalog/ledger.h"
#include "tiering/catalog/row_cache.h"

namespace terrace {

enum class StripeKind : uint8_t {
  kMirrored,  // k = 1; grows by appends; holds new bytes, and later their cached copy
  kCached,    // k = 1; grows by appends; holds only copies of coded bytes
  kCoded,     // written once
};

// What the ledger groups stripes by.
struct Shape {
  StripeKind kind{};
  uint32_t k = 0;
  uint32_t m = 0;
  uint32_t redundancy = 0;

  uint64_t key() const {
    return (uint64_t{static_cast<uint8_t>(kind)} << 24) | (k << 16) | (m << 8) | redundancy;
  }
  static Shape of(uint64_t key);
};

struct Shard {
  DiskId disk{};       // none: a copy that was given up
  uint64_t bytes = 0;  // taken on the member, without holes
  bool damaged = false;
  bool operator==(const Shard&) const = default;
};

struct Stripe {
  StripeId id{};
  StripeKind kind{};
  Geometry geometry;
  uint32_t redundancy = 0;  // asked for; more than geometry.m if there were too few disks
  uint64_t altitude = 0;
  uint64_t live_bytes = 0;     // of its extents with their records; in a hot stripe, of every live copy
  uint64_t primary_bytes = 0;  // of the extents that are no cached copy
  bool untidy = false;         // may hold space that can be given back in place
  std::vector<Shard> shards;

  bool hot() const { return kind != StripeKind::kCoded; }
  Shape shape() const { return {kind, geometry.k, geometry.m, redundancy}; }
  uint64_t raw_bytes() const;
  // The space that live_bytes could fill.
  uint64_t held_bytes() const { return hot() ? raw_bytes() : geometry.k * geometry.shard_bytes(); }
  uint32_t fill_percent() const;
  uint64_t reclaimable_bytes() const;
  // Calls add(account, key, amount) for all that this stripe counts for in the ledger.
  void tally(const std::function<void(Account, uint64_t, uint64_t)>& add) const;
};
using StripePtr = std::shared_ptr<const Stripe>;

// A part of a stripe's payload that could not be read or rebuilt.
struct Loss {
  uint64_t position = 0;
  uint64_t length = 0;
  bool overlaps(uint64_t from, uint64_t to) const { return from < position + length && position < to; }
  bool operator==(const Loss&) const = default;
};

struct StripeFill {
  uint32_t percent = 0;
  StripeId id{};
  auto operator<=>(const StripeFill&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

class StripeTable {
 public:
  static const char* const kSchema;
  StripeTable(Database& database, Ledger& ledger, const Tuning& tuning)
      : database_(database), ledger_(ledger), cache_(std::max<size_t>(tuning.cached_inodes / 4, 1)) {}

  // Null if there is none. What is returned never changes.
  StripePtr find(StripeId id);
  // For an id that another row names.
  StripePtr get(StripeId id);
  void add(const Stripe& stripe);
  void edit(StripeId id, const std::function<void(Stripe&)>& change);
  void remove(StripeId id);

  // Each of these lists in order of id.
  std::vector<StripeId> after(StripeId id, size_t limit);
  std::vector<StripeId> on_disk(DiskId disk, StripeId after, size_t limit);
  // The stripe and index of each shard on the disk.
  std::vector<std::pair<StripeId, uint32_t>> shards_on(DiskId disk, StripeId after, size_t limit);
  std::vector<StripeId> with_losses(StripeId after, size_t limit);
  std::vector<StripeId> untidy(StripeId after, size_t limit);
  std::vector<StripeId> damaged(StripeId after, size_t limit);
  std::vector<StripeId> underprotected(StripeId after, size_t limit);
  // Those of one kind that are under kSparseFill, emptiest first. It gives none only at the end.
  std::vector<StripeFill> sparse(StripeKind kind, StripeFill after, size_t limit);
  // Of the coded ones among so many stripes, in order of id. Any other counts as full.
  std::vector<StripeFill> coded_fills(StripeId after, size_t limit);

  // A stripe is futile if compaction has written it, or could not empty it. Until it loses some bytes,
  // moving it again would gain nothing, and might never end. Only memory has these marks.
  void mark_futile(StripeId id);
  bool is_futile(StripeId id) const { return futile_.contains(id); }

  void forget_futile();
  // Account::kReclaimableBytes, without the futile stripes.
  uint64_t reclaimable_bytes() const { return ledger_.get(Account::kReclaimableBytes) - futile_bytes_; }

  std::vector<Loss> losses(StripeId id);
  // In order of position. If there are very many, the closest are joined.
  void set_losses(StripeId id, std::vector<Loss> losses);

  size_t changed_count() const { return cache_.changed_count(); }
  void write_back(size_t limit = SIZE_MAX);
  void keep();
  void undo();

 private:
  struct Versions {
    StripePtr stored;  // null if it is new
    StripePtr current;
  };
  void count(const Stripe& stripe, int64_t sign);
  void store(const Versions& change);
  void unmark_futile(StripeId id);

  Database& database_;
  Ledger& ledger_;
  RowCache<StripeId, Versions> cache_;
  std::set<StripeId> futile_;
  uint64_t futile_bytes_ = 0;
  // For undo().
  std::vector<std::pair<StripeId, bool>> old_marks_;
  uint64_t old_futile_bytes_ = 0;
};

}  // namespace terrace
