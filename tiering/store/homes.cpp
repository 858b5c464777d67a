#include "tiering/store/homes.h"

#include <algorithm>

#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

uint64_t bytes_on(const BytesByDisk& bytes, const MemberSpace& member) {
  const auto found = bytes.find(member.record.id);
  return found == bytes.end() ? 0 : found->second;
}

}  // namespace

double Homes::free_share(const MemberSpace& member, int64_t added_bytes) {
  return (static_cast<double>(member.user_room() + member.hot_bytes) - static_cast<double>(added_bytes)) /
         static_cast<double>(std::max<uint64_t>(member.capacity_bytes, 1));
}

DiskId Homes::home_of(const Inode& file) {
  for (DiskId disk = file.home; disk != DiskId{};) {
    const MemberSpace* member = space_.find(disk);
    if (member != nullptr && !member->record.draining)
      return member->record.vacated || member->record.disk_class == DiskClass::kHot ? DiskId{} : disk;
    const DiskId successor{tables_.ledger().get(Account::kReplacedBy, number(disk))};
    disk = successor > disk ? successor : DiskId{};
  }
  return {};
}

bool Homes::suits(const Inode& file, const Stripe& stripe) {
  if (stripe.redundancy != file.policy.redundancy) return false;
  if (stripe.hot()) return true;
  return stripe.kind == coded_kind(file.policy.layout) && stripe.follows(file.policy.compression) &&
         (!stripe.is_whole() || stripe.shards.front().disk == home_of(file));
}

void Homes::settle(InodeId file, const Stripe& stripe) {
  if (stripe.is_whole() && home_of(tables_.inodes().get(file)) == DiskId{})
    tables_.inodes().adjust(file).home = stripe.shards.front().disk;
}

DiskId Homes::choose(uint32_t parity, uint64_t file_bytes, DiskId favourite, const BytesByDisk& pending,
                     const PlacementHints& hints) {
  // A file may go on growing, so a disk is passed over if another has so many times its room.
  constexpr uint64_t kMuchMoreRoom = 8;
  // A directory's files stay together until their disk is fuller than the emptiest by this share.
  constexpr double kUnevenness = 1.0 / 32;
  const std::vector<uint32_t> for_parity = parity_domains(space_, parity);
  std::vector<const MemberSpace*> usable;
  uint64_t most_room = 0;
  const auto is_for_parity = [&](const MemberSpace* member) {
    return std::ranges::count(for_parity, member->record.slot) != 0;
  };
  const auto room = [&](const MemberSpace* member) {
    return minus(member->user_room(), bytes_on(pending, *member));
  };
  for (const MemberSpace& member : space_.members()) {
    if (!member.takes_coded() || member.working_room < kLeastShardBytes) continue;
    usable.push_back(&member);
    if (!is_for_parity(&member) && !hints.doubts(member)) most_room = std::max(most_room, room(&member));
  }
  if (usable.empty()) return {};
  const uint64_t enough =
      std::max(kLeastShardBytes, std::min(most_room, std::max(file_bytes, most_room / kMuchMoreRoom)));
  const auto is_fit = [&](const MemberSpace* member) {
    return !hints.doubts(*member) && !is_for_parity(member) && room(member) >= enough;
  };
  const auto share = [&](const MemberSpace* member) {
    return free_share(*member, static_cast<int64_t>(bytes_on(pending, *member)));
  };
  const MemberSpace* best = *std::ranges::max_element(usable, {}, [&](const MemberSpace* member) {
    return std::tuple(is_fit(member) ? 1 + share(member) : 0, !hints.doubts(*member),
                      minus(member->working_room, bytes_on(pending, *member)));
  });
  const auto stays = [&](const MemberSpace* member) {
    return member->record.id == favourite && is_fit(member) &&
           share(member) >= share(best) - std::min(kUnevenness, share(best) / 4);
  };
  return std::ranges::any_of(usable, stays) ? favourite : best->record.id;
}

DiskId Homes::place(InodeId file, uint32_t parity, uint64_t bytes, const BytesByDisk& pending,
                    const PlacementHints& hints) {
  InodeTable& inodes = tables_.inodes();
  if (inodes.find(file) == nullptr) return choose(parity, bytes, {}, pending, hints);
  const Inode record = inodes.get(file);
  const DiskId home = home_of(record);
  const MemberSpace* member = space_.find(home);
  if (member != nullptr && member->takes_coded() && !hints.doubts(*member) &&
      member->lent_room() >= kLeastShardBytes)
    return home;
  const Inode* directory = inodes.find(record.parent);
  const DiskId favourite = directory != nullptr ? home_of(*directory) : DiskId{};
  const DiskId chosen = choose(parity, std::max(bytes, record.stored_bytes), favourite, pending, hints);
  if (directory != nullptr && chosen != favourite) inodes.adjust(record.parent).home = chosen;
  if (home == DiskId{}) inodes.adjust(file).home = chosen;
  return chosen;
}

DiskId Homes::find_gathering_place(InodeId file, const BytesByDisk& columns) {
  const Inode record = tables_.inodes().get(file);
  const DiskId home = home_of(record);
  const std::vector<uint32_t> for_parity = parity_domains(space_, record.policy.redundancy);
  uint64_t total = 0;
  for (const auto& entry : columns) total += entry.second;
  DiskId best{};
  std::tuple<bool, uint64_t, double> best_merit;
  for (const MemberSpace& member : space_.members()) {
    const bool is_home = member.record.id == home;
    const uint64_t there = bytes_on(columns, member);
    if (!member.takes_coded() || member.member->stalled() ||
        member.user_room() < Space::with_margin(total - there) ||
        (!is_home && std::ranges::count(for_parity, member.record.slot) != 0))
      continue;
    const std::tuple merit(is_home, there, free_share(member));
    if (best == DiskId{} || merit > best_merit)
      std::tie(best, best_merit) = std::pair(member.record.id, merit);
  }
  if (best != DiskId{} && best != home) tables_.inodes().adjust(file).home = best;
  return best;
}

}  // namespace terrace
