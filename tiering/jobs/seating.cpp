#include "tiering/jobs/seating.h"

#include <algorithm>
#include <bit>

#include "tiering/catalog/slices.h"
#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

// Of the shorter over the longer, in 32nds.
uint32_t likeness(uint32_t one, uint32_t other) { return 32 * std::min(one, other) / std::max(one, other); }

// A column takes no seat that is over twice as long, and makes no group over twice as long.
constexpr uint32_t kLeastLikeness = 16;
// Others go along only if they are unlikely to find a better one.
constexpr uint32_t kLikenessToGoAlong = 30;
constexpr size_t kMostOptions = 4;

}  // namespace

bool Seating::has_use_for_groups() const {
  return catalog_.transact([&](Transaction& txn) { return space_(txn).can_code(2); });
}

DiskMask Seating::domain_of(DiskId disk) const {
  return catalog_.transact([&](Transaction& txn) {
    DiskMask disks = mask_of(disk);
    const MemberSpace* own = space_(txn).find(disk);
    const uint32_t slot = own != nullptr ? own->record.slot : 0;
    for (const MemberSpace& member : space_(txn).members())
      disks |= member.record.slot == slot ? mask_of(member.record.id) : 0;
    return disks;
  });
}

std::vector<Vacancy> Seating::vacancies_for(uint32_t m, DiskId home, uint32_t blocks) const {
  // A pool of a dozen disks may have thousands of sets of them.
  constexpr size_t kEnough = 256;
  const DiskMask avoided = domain_of(home);
  std::vector<Vacancy> found = collect<Vacancy>(
      catalog_, DiskMask{0}, [&](Transaction& txn, DiskMask& from, std::vector<Vacancy>& so_far) {
        const std::optional<DiskMask> next =
            txn.stripes().groups().find_vacancies(m, avoided, blocks, from, so_far);
        from = next.value_or(0);
        return next && so_far.size() < kEnough;
      });

  std::ranges::stable_sort(found, std::greater(), [&](const Vacancy& one) {
    return std::tuple(likeness(one.blocks, blocks), one.blocks >= blocks, std::popcount(one.disks));
  });
  return found;
}

GroupChange Seating::fill(const Vacancy& vacancy, const std::vector<StripePtr>& lone) const {
  const Stripe& first = *lone.front();
  GroupChange change{vacancy.group, {first.id}};
  DiskMask taken = vacancy.disks | domain_of(first.shards.front().disk);
  size_t seats =
      static_cast<size_t>(std::max(std::popcount(vacancy.disks) - static_cast<int>(first.geometry.m), 0)) + 1;
  for (const StripePtr& other : lone) {
    const DiskId home = other->shards.front().disk;
    if (seats == kMaxDataShards || other->geometry.m != first.geometry.m || (taken & mask_of(home)) != 0 ||
        likeness(other->geometry.shard_blocks, vacancy.blocks) < kLikenessToGoAlong)
      continue;
    change.joining.push_back(other->id);
    taken |= domain_of(home);
    ++seats;
  }
  return change;
}

std::vector<std::vector<GroupChange>> Seating::options_for_lone(const std::vector<StripePtr>& lone,
                                                                bool room_is_short) const {
  const Stripe& first = *lone.front();
  const Geometry& geometry = first.geometry;
  if (!catalog_.transact([&](Transaction& txn) { return space_(txn).can_code(geometry.m + 1); })) return {};
  const std::vector<Vacancy> all =
      vacancies_for(geometry.m, first.shards.front().disk, geometry.shard_blocks);
  std::vector<Vacancy> vacancies;
  const auto take = [&](const auto& suits) {
    const size_t most = vacancies.size() + kMostOptions;
    std::ranges::copy_if(all, std::back_inserter(vacancies),
                         [&](const Vacancy& one) { return vacancies.size() < most && suits(one); });
  };
  take([&](const Vacancy& one) { return likeness(one.blocks, geometry.shard_blocks) >= kLeastLikeness; });
  // A new group's parity goes where the copies are.
  Vacancy fresh{.blocks = geometry.shard_blocks};
  for (uint32_t shard = 1; shard < first.shards.size(); ++shard)
    fresh.disks |= domain_of(first.shards[shard].disk);
  vacancies.push_back(fresh);
  if (room_is_short) take([&](const Vacancy& one) { return one.blocks >= geometry.shard_blocks; });
  std::vector<std::vector<GroupChange>> options;
  for (const Vacancy& vacancy : vacancies) {
    const GroupChange change = fill(vacancy, lone);
    options.push_back({change});
    if (change.joining.size() > 1) options.push_back({{vacancy.group, {first.id}}});
  }
  return options;
}

// Each such move makes a full group fuller and a thin one thinner, so they come to an end.
std::vector<std::vector<GroupChange>> Seating::options_to_close_up(StripeId group) const {
  // A group may grow by one part in so many for it, and the move must win so much of the other's length.
  constexpr uint32_t kGrowthShare = 16;
  constexpr uint32_t kWorthwhileShare = 4;
  const auto find = [&](StripeId id) {
    return catalog_.transact([&](Transaction& txn) { return txn.stripes().find(id); });
  };
  const StripePtr thin = find(group);
  if (!thin || thin->dead_seats != 0) return {};
  const auto groups_for = [&](const Seat& seat) {
    std::vector<StripeId> groups;
    for (const Vacancy& vacancy : vacancies_for(
             thin->geometry.m, thin->shards[thin->shard_of(StripeId{seat.column})].disk, seat.blocks)) {
      if (groups.size() == kMostOptions || seat.blocks > vacancy.blocks + vacancy.blocks / kGrowthShare ||
          likeness(vacancy.blocks, seat.blocks) < kLeastLikeness)
        continue;
      const StripePtr other = find(vacancy.group);
      if (other && other->dead_seats == 0 &&
          other->live_bytes + uint64_t{seat.blocks} * kBlockBytes > thin->live_bytes)
        groups.push_back(other->id);
    }
    return groups;
  };
  std::vector<Seat> seats = thin->seats;
  std::ranges::sort(seats, std::greater(), &Seat::blocks);
  // All the columns that keep it from being clearly shorter must be able to go.
  const uint32_t goal = seats.front().blocks - seats.front().blocks / kWorthwhileShare;
  const auto must_stay = [&](const Seat& seat) { return seat.blocks >= goal && groups_for(seat).empty(); };
  if (std::ranges::any_of(seats, must_stay)) return {};
  const StripeId column{seats.front().column};
  std::vector<std::vector<GroupChange>> options;
  for (const StripeId other : groups_for(seats.front()))
    options.push_back({{other, {column}}, {group, {}, column}});
  return options;
}

}  // namespace terrace
