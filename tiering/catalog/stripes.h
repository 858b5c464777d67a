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

#include "tiering/catalog/frame_maps.h"
#include "tiering/catalog/groups.h"
#include "tiering/catalog/ledger.h"
#include "tiering/catalog/row_cache.h"
#include "tiering/catalog/stripe.h"

namespace terrace {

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
      : database_(database),
        ledger_(ledger),
        groups_(database),
        frame_maps_(database),
        cache_(std::max<size_t>(tuning.cached_inodes / 4, 1)) {}

  // Null if there is none. What is returned never changes.
  StripePtr find(StripeId id);
  // For an id that another row names.
  StripePtr get(StripeId id);
  // What reading and repair go by: the group of a column that has one, and otherwise the stripe itself.
  StripePtr holder_of(const StripePtr& stripe) {
    return stripe && stripe->group != StripeId{} ? get(stripe->group) : stripe;
  }

  // A change to a column's file shows in its group, and the other way round. Groups come and go by regroup().
  void add(const Stripe& stripe, const std::optional<FrameMap>& frames = std::nullopt);
  void edit(StripeId id, const std::function<void(Stripe&)>& change);
  void remove(StripeId id);
  // Puts new groups in place of old ones. Their data shards are filled in from their columns, which give up
  // their copies. A column that is left without a group must be dead.
  void regroup(const std::vector<StripeId>& old_groups, std::vector<Stripe> new_groups);
  GroupTable& groups() { return groups_; }
  // Null unless it has frames.
  FrameMapPtr frames_of(const Stripe& stripe) {
    return stripe.has_frames ? frame_maps_.get(stripe.id) : nullptr;
  }

  // Tells whether one stripe changes between two transactions.
  void watch(StripeId id) { unchanged_ = id; }
  bool is_unchanged(StripeId watched) const { return unchanged_ == watched; }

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
  std::optional<Stripe> load(StripeId id);
  void put(const StripePtr& old, const StripePtr& stripe);
  void erase(const Stripe& stripe);
  void take_from_columns(Stripe& group);
  void keep_in_step(const Stripe& old, const Stripe& stripe);
  void count(const Stripe& stripe, int64_t sign);
  void store(const Versions& change);
  void unmark_futile(StripeId id);

  Database& database_;
  Ledger& ledger_;
  GroupTable groups_;
  FrameMapTable frame_maps_;
  RowCache<StripeId, Versions> cache_;
  std::set<StripeId> futile_;
  StripeId unchanged_{};
  uint64_t futile_bytes_ = 0;
  // For undo().
  std::vector<std::pair<StripeId, bool>> old_marks_;
  uint64_t old_futile_bytes_ = 0;
};

}  // namespace terrace
