#include "tiering/jobs/home_balancer.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/store/homes.h"
#include "tiering/store/parity_places.h"

namespace terrace {

std::optional<Relocation> HomeBalancer::find_parity_move(Transaction& txn, const Stripe& group) {
  Space& space = use_.space(txn);
  const std::vector<uint32_t> meant = parity_domains(space, group.geometry.m);
  const auto is_meant = [&](const MemberSpace& member) {
    return std::ranges::count(meant, member.record.slot) != 0;
  };
  for (uint32_t shard = group.geometry.k; shard < group.shards.size(); ++shard) {
    const MemberSpace* from = space.find(group.shards[shard].disk);
    if (from == nullptr || !from->takes_data() || is_meant(*from)) continue;
    for (const MemberSpace& to : std::vector(space.members())) {
      if (is_meant(to) && to.user_room() >= group.shards[shard].bytes &&
          use_.relocator.can_take(txn, group, shard, to.record.id))
        return Relocation{group.id, shard, group.shards[shard].disk, to.record.id};
    }
  }
  return std::nullopt;
}

// The total is what the homes have above their even share.
void HomeBalancer::survey(JobRecord& record) {
  record.total_bytes = record.done_bytes + use_.catalog.transact([&](Transaction& txn) {
    const std::vector<uint32_t> for_parity =
        parity_domains(use_.space(txn), txn.inodes().get(kRootInode).policy.redundancy);
    std::vector<MemberSpace> homes;
    double free = 0;
    double capacity = 1;
    for (const MemberSpace& member : use_.space(txn).members()) {
      free_bytes_[member.record.id] = Homes::free_share(member) * static_cast<double>(member.capacity_bytes);
      if (!member.takes_coded() || std::ranges::count(for_parity, member.record.slot) != 0) continue;
      homes.push_back(member);
      free += free_bytes_[member.record.id];
      capacity += static_cast<double>(member.capacity_bytes);
    }
    double surplus = 0;
    for (const MemberSpace& home : homes)
      surplus += std::max(
          free / capacity * static_cast<double>(home.capacity_bytes) - free_bytes_[home.record.id], 0.0);
    return static_cast<uint64_t>(surplus);
  });
}

// The last one that was chosen comes first, so that a directory's files stay together. None if it is to stay.
DiskId HomeBalancer::better_home(Transaction& txn, const Inode& file, DiskId home) {
  // Homes whose free shares differ by less count as even.
  constexpr double kTolerance = 1.0 / 64;
  Space& space = use_.space(txn);
  const std::vector<uint32_t> for_parity = parity_domains(space, file.policy.redundancy);
  const auto is_for_parity = [&](const MemberSpace& member) {
    return std::ranges::count(for_parity, member.record.slot) != 0;
  };
  const auto bytes = static_cast<double>(file.stored_bytes);
  const auto share = [&](const MemberSpace& member, double added) {
    return (free_bytes_[member.record.id] - added) /
           static_cast<double>(std::max<uint64_t>(member.capacity_bytes, 1));
  };
  const std::vector<MemberSpace>& members = space.members();
  const auto from = std::ranges::find(members, home, [](const MemberSpace& one) { return one.record.id; });
  if (from == members.end() || !from->takes_coded()) return {};
  std::vector<const MemberSpace*> better;
  for (const MemberSpace& to : members) {
    if (!to.takes_coded() || is_for_parity(to) || share(to, bytes) < kTolerance ||
        to.user_room() < file.stored_bytes)
      continue;
    const bool evens_out =
        share(to, 0) > share(*from, 0) + kTolerance && share(to, bytes) >= share(*from, -bytes / 2);
    if (evens_out || is_for_parity(*from)) better.push_back(&to);
  }
  const auto best = std::ranges::max_element(better, {}, [&](const MemberSpace* to) {
    return share(*to, 0) + (to->record.id == last_chosen_ ? kTolerance : 0);
  });
  return best == better.end() ? DiskId{} : (*best)->record.id;
}

// A file that is to move is queued too, so that a crash or a cancellation does not leave it spread. Clones
// stay, since they would part.
void HomeBalancer::look_at_files(const Stripe& column) {
  const DiskId disk = column.shards.front().disk;
  for (const Extent& extent : extents_in(use_.catalog, column.id)) {
    use_.catalog.transact([&](Transaction& txn) {
      const std::optional<Object> object = txn.objects().find(extent.object);
      if (!object || (!moving_.empty() && moving_.back().file == object->inode)) return;
      const Inode file = txn.inodes().get(object->inode);
      const DiskId home = Homes(txn.tables(), use_.space(txn)).home_of(file);
      const DiskId better = home == disk && file.policy.layout == FileLayout::kWhole && !column.shared_bytes
                                ? better_home(txn, file, home)
                                : DiskId{};
      if (home != disk || better != DiskId{}) txn.policies().enqueue(file.id);
      if (better == DiskId{}) return;
      txn.inodes().adjust(file.id).home = last_chosen_ = better;
      free_bytes_[home] += static_cast<double>(file.stored_bytes);
      free_bytes_[better] -= static_cast<double>(file.stored_bytes);
      moving_.push_back({file.id, better});
    });
  }
}

uint64_t HomeBalancer::move_files() {
  const uint64_t most_bytes =
      use_.catalog.transact([&](Transaction& txn) { return use_.mover.batch_bytes(txn); });
  std::deque<Moving> left = moving_;
  std::vector<MoveRange> ranges;
  for (uint64_t bytes = 0; bytes < most_bytes && !left.empty();) {
    Moving& next = left.front();
    const std::vector<Object> objects = use_.catalog.transact(
        [&](Transaction& txn) { return txn.objects().of_file(next.file, next.next_part, 1); });
    if (objects.empty()) {
      left.pop_front();
      continue;
    }
    next.next_part = objects.front().part + 1;
    for (const Source& source : sources_of(use_.catalog, objects.front().id)) {
      if (!source.primary.stripe->is_whole() || source.column_disk() == next.home) continue;
      ranges.push_back({objects.front().id, source.offset, source.offset + source.length()});
      bytes += source.length();
    }
  }
  const uint64_t moved = use_.mover.move(std::move(ranges), Repacking(Tier::kCoded)).moved_bytes;
  moving_ = std::move(left);
  return moved;
}

bool HomeBalancer::step(JobRecord& record) {
  constexpr size_t kStripesLookedAt = 64;

  constexpr size_t kMostParityMoves = 8;
  if (!moving_.empty()) {
    record.done_bytes += move_files();
    return true;
  }
  const auto has_columns = [](Transaction& txn) {
    return !txn.ledger().by_key(Account::kDiskColumnBytes).empty();
  };
  if (stage_ == Stage::kDone || !use_.catalog.transact(has_columns)) return false;
  const StripeId from = cursor_;
  std::vector<Relocation> moves;
  for (const StripePtr& stripe : stripes_by(use_.catalog, &StripeTable::after, cursor_, kStripesLookedAt)) {
    if (stripe->id > record.last || moves.size() == kMostParityMoves || !moving_.empty()) break;
    if (stage_ == Stage::kFiles && stripe->kind == StripeKind::kColumn) look_at_files(*stripe);
    const std::optional<Relocation> move =
        stage_ == Stage::kParity && stripe->is_group()
            ? use_.catalog.transact([&](Transaction& txn) { return find_parity_move(txn, *stripe); })
            : std::nullopt;
    if (move) moves.push_back(*move);
    cursor_ = stripe->id;
  }
  record.done_bytes += use_.relocator.relocate(moves);
  if (cursor_ != from) return true;
  if (stage_ == Stage::kParity) {
    use_.reclaimer.reclaim_all();
    survey(record);
  }
  stage_ = stage_ == Stage::kParity ? Stage::kFiles : Stage::kDone;
  cursor_ = {};
  return true;
}

}  // namespace terrace
