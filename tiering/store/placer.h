// Applies placement to the members as they are. It is Guarded.
#pragma once

#include <optional>
#include <set>

#include "tiering/store/space.h"

namespace terrace {

// Where data is to go. For kCached, `redundancy` is the number of further copies.
struct Target {
  StripeKind kind{};
  uint32_t redundancy = 0;
  Compression compression = 0;                      // never in the hot tier
  auto operator<=>(const Target&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

// A member with less room than this takes no new stripe.
constexpr uint64_t kLeastShardBytes = 64 * kKiB;

// Where a file's bytes go when they are coded.
constexpr StripeKind coded_kind(FileLayout layout) {
  return layout == FileLayout::kWhole ? StripeKind::kColumn : StripeKind::kCoded;
}

constexpr Target coded_target(const Policy& policy) {
  return {coded_kind(policy.layout), policy.redundancy, policy.compression};
}

struct PlacementHints {
  std::set<DiskId> failed;  // used only if there is no other way
  std::set<DiskId> busy;    // by other stripes of the same write
  DiskId home{};            // for a column, as is the next
  uint64_t bytes = 0;       // about how long it will be

  bool doubts(const MemberSpace& space) const {
    return failed.contains(space.record.id) || space.member->stalled();
  }
};

// An empty stripe on its members, and how long its shards may get.
struct StripePlan {
  Stripe stripe;
  uint32_t max_blocks = 0;
};

class Placer {
 public:
  Placer(Space& space, Ledger& ledger, Random& random) : space_(space), ledger_(ledger), random_(random) {}

  // Throws ENOSPC rather than give less protection than the writable disks allow.
  StripePlan plan(const Target& target, const PlacementHints& hints);
  // The members that can hold this kind of stripe, with their working room.
  Layout layout_for(StripeKind kind);
  // A new place for one shard, in a domain that has none of the stripe's others. A column gets none: it moves
  // with the rest of its files.
  std::optional<DiskId> find_place(const Stripe& stripe, uint32_t shard, const std::set<DiskId>& failed);

 private:
  std::vector<Site> place_coded(Stripe& stripe, const PlacementHints& hints);
  std::vector<Site> place_column(uint32_t parity, const PlacementHints& hints);
  std::vector<Site> place_hot(const Stripe& stripe, uint32_t count, uint64_t bytes,
                              std::vector<uint32_t> taken, const PlacementHints& hints, bool last_resorts);

  Space& space_;
  Ledger& ledger_;
  Random& random_;
};

}  // namespace terrace
