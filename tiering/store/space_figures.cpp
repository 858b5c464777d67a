// Space: what the members' room comes to in users' data, and how much of that has been promised.
#include <algorithm>

#include "tiering/store/space.h"

namespace terrace {
namespace {

// A promise is kept with one part in so many to spare. That pays for the records and catalog rows of
// scattered writes, and for the dead bytes that moves leave in stripes that are too full to compact.
constexpr uint64_t kPromiseMarginShare = 16;
// A policy keeps its claim while it lacks less than one part in so many, so that it does not lose it
// to a small error in these figures.
constexpr uint64_t kPolicyToleranceShare = 8;

uint64_t weighed(uint64_t bytes, double weight) {
  return static_cast<uint64_t>(static_cast<double>(bytes) * weight);
}

// For users, once the hot tier has given way.
uint64_t lasting_room(const MemberSpace& space) {
  return minus(space.working_room + space.hot_bytes, space.working_reserve);
}

}  // namespace

uint64_t Space::with_margin(uint64_t bytes) { return bytes + bytes / kPromiseMarginShare; }

uint64_t Space::usable(uint32_t redundancy, const std::function<uint64_t(const MemberSpace&)>& room) {
  const bool codes = coding_domains_ > redundancy;
  std::vector<uint64_t> by_slot(slots_ + 1);
  for (const MemberSpace& space : spaces_) {
    if (codes ? space.takes_coded() : space.writable) by_slot[space.record.slot] += room(space);
  }
  return usable_bytes(by_slot, std::min(redundancy, std::max(writable_domains_, 1U) - 1),
                      codes ? kMaxDataShards : 1);
}

double Space::weight(uint32_t of, uint32_t in) {
  // A little of the capacity is mixed in, which keeps the ratio steady as the room runs out.
  constexpr uint64_t kCapacityShare = 64;
  if (of == in) return 1;
  refresh();
  const auto room = [](const MemberSpace& space) {
    return space.working_room + space.hot_bytes + space.capacity_bytes / kCapacityShare;
  };
  for (const uint32_t redundancy : {of, in}) {
    if (yields_.at(redundancy) == 0) yields_.at(redundancy) = std::max<uint64_t>(usable(redundancy, room), 1);
  }
  return static_cast<double>(yields_.at(in)) / static_cast<double>(yields_.at(of));
}

uint64_t Space::room_keeping(uint32_t redundancy, uint64_t reserve_percent) {
  refresh();
  return usable(redundancy, [&](const MemberSpace& space) {
    return minus(space.working_room, space.working_reserve * reserve_percent / 100);
  });
}

// Disks that are paired at will hold at least this share of what the best pairing does.
uint64_t Space::column_room(uint32_t redundancy, uint64_t reserve_percent) {
  refresh();
  std::vector<uint64_t> by_slot(slots_ + 1);
  for (const MemberSpace& space : spaces_)
    by_slot[space.record.slot] +=
        space.takes_coded() ? minus(space.working_room, space.working_reserve * reserve_percent / 100) : 0;
  return usable_bytes(by_slot, redundancy, 1) / (redundancy + 1);
}

// Each block has its checksum, and each shard a header and some padding.
uint64_t Space::coding_overhead(uint64_t bytes) {
  const uint64_t blocks_in_shard = longest_shard(StripeKind::kCoded) / kBlockBytes;
  return bytes / (kBlockBytes / 8) + 2 * bytes / blocks_in_shard;
}

uint64_t Space::row_cost() {
  // A row of the extents table and of its index, in pages that are two thirds full.
  constexpr uint64_t kRowBytes = 64;
  refresh();
  return kRowBytes * kCatalogCopiesPerMember * std::max(writable_domains_, 1U);
}

uint64_t Space::cost_of_catalog(uint64_t bytes) {
  refresh();
  return usable(usual_redundancy(), [&](const MemberSpace&) { return kCatalogCopiesPerMember * bytes; });
}

// What compaction would win. The live bytes that it moves need their headers and padding again.
uint64_t Space::winnable(uint32_t redundancy) {
  const Ledger& ledger = tables_.ledger();
  const uint64_t dead = tables_.stripes().reclaimable_bytes();
  if (dead == 0) return 0;
  const uint64_t moved = std::min(dead * kSparseFill / (100 - kSparseFill), ledger.get(Account::kCodedBytes));
  // The ledger has one sum for all redundancies, so it is shared out as all their dead bytes are.
  uint64_t plain = 1;
  uint64_t weighted = 1;
  for (const auto& [key, raw] : ledger.by_key(Account::kShapeRawBytes)) {
    const Shape shape = Shape::of(key);
    const uint64_t bytes = minus(shape.coded_room_in(raw), ledger.get(Account::kShapeLiveBytes, key));
    plain += bytes;
    weighted += weighed(bytes, weight(shape.redundancy, redundancy));
  }
  return weighed(minus(dead, coding_overhead(moved)),
                 static_cast<double>(weighted) / static_cast<double>(plain));
}

// Shards stay in their domain as far as it has room, as they do in a replacement.
Space::Departures Space::departures() const {
  Departures departures;
  for (const MemberSpace& old : spaces_) {
    if (!old.record.draining) continue;
    uint64_t rest = tables_.ledger().get(Account::kDiskBytes, number(old.record.id)) - old.hot_bytes;
    for (const MemberSpace& heir : spaces_) {
      if (heir.record.slot != old.record.slot || !heir.takes_coded()) continue;
      uint64_t& inherited = departures.inherited[heir.record.id];
      const uint64_t taken = std::min(rest, minus(lasting_room(heir), inherited));
      inherited += taken;
      rest -= taken;
    }
    departures.elsewhere += rest;
  }
  return departures;
}

// A column that joins a group takes no further parity. So whole files can fill a disk that has more room than
// the others. It counts only where they are the pool's usual layout.
uint64_t Space::gain_by_vacancies(uint32_t redundancy,
                                  const std::function<uint64_t(const MemberSpace&)>& room) {
  // Columns are seldom just as long as their groups, so one part in so many of a vacancy stays unused.
  constexpr uint64_t kUnusedShare = 8;
  const Ledger& ledger = tables_.ledger();
  const uint64_t all_groups = ledger.get(Account::kGroupBytes, group_bytes_key(redundancy));
  if (all_groups == 0 || tables_.inodes().get(kRootInode).policy.layout != FileLayout::kWhole) return 0;
  std::vector<uint64_t> vacant(slots_ + 1, all_groups);
  for (const MemberSpace& space : spaces_)
    vacant[space.record.slot] =
        minus(vacant[space.record.slot],
              ledger.get(Account::kGroupBytes, group_bytes_key(redundancy, space.record.id)));
  uint64_t joining = 0;
  const uint64_t rest = usable(redundancy, [&](const MemberSpace& space) {
    uint64_t& left = vacant[space.record.slot];
    const uint64_t taken = std::min(room(space), left - left / kUnusedShare);
    left -= taken;
    joining += taken;
    return room(space) - taken;
  });
  return minus(joining + rest, usable(redundancy, room));
}

// The room once the hot tier has given way, stripes are compacted, and draining members are empty.
uint64_t Space::eventual_room(uint32_t redundancy) {
  const Ledger& ledger = tables_.ledger();
  Departures leaving = departures();
  const auto room = [&](const MemberSpace& space) {
    return lasting_room(space) - leaving.inherited[space.record.id];
  };
  const uint64_t free = usable(redundancy, room) + gain_by_vacancies(redundancy, room);
  // What was borrowed from the working reserve is paid back first.
  const uint64_t borrowed = minus(
      usable(redundancy, &MemberSpace::working_reserve), usable(redundancy, [](const MemberSpace& space) {
        return std::min(space.working_room + space.hot_bytes, space.working_reserve);
      }));
  uint64_t arriving = 0;
  uint64_t stored = 1;
  uint64_t weighted = 1;
  for (const auto& [key, bytes] : ledger.by_key(Account::kShapePrimaryBytes)) {
    const Shape shape = Shape::of(key);
    const uint64_t cost = weighed(bytes, weight(shape.redundancy, redundancy));
    if (is_hot(shape.kind)) arriving += cost;
    stored += bytes;
    weighted += cost;
  }
  arriving += weighed(leaving.elsewhere, static_cast<double>(weighted) / static_cast<double>(stored));
  return minus(free + minus(winnable(redundancy), borrowed), arriving + coding_overhead(arriving));
}

void Space::add_promises(uint32_t redundancy, Outlook& outlook) {
  const Ledger& ledger = tables_.ledger();
  const Demand& demand = tables_.demand();
  if (!demand.is_counted()) {
    outlook.reserved =
        weighed(ledger.get(Account::kReservedBytes), weight(members_.roster()->redundancy, redundancy));
    return;
  }
  const BytesByRedundancy stored = stored_by_redundancy(ledger);
  // The bytes that ask for at least so much redundancy, less those that have it.
  int64_t lacking = 0;
  for (uint32_t level = kMaxParityShards + 1; level-- > 0;) {
    if (const uint64_t reserved = demand.reserved_bytes().at(level); reserved != 0)
      outlook.reserved += weighed(reserved, weight(level, redundancy));
    lacking += static_cast<int64_t>(demand.data_bytes().at(level) - stored.at(level));
    if (level != 0 && lacking > 0)
      outlook.rising += cost_of_raising(static_cast<uint64_t>(lacking), level - 1, level, redundancy);
  }
}

uint64_t Space::cost_of_raising(uint64_t bytes, uint32_t from, uint32_t to, uint32_t in) {
  return weighed(bytes, std::max(weight(to, in) - weight(from, in), 0.0));
}

Space::Figures Space::calculate(uint32_t redundancy) {
  const bool codes = can_code(redundancy);
  std::vector<uint64_t> mirror(slots_ + 1);
  for (const MemberSpace& space : spaces_) {
    if (codes ? space.takes_data() : space.writable) mirror[space.record.slot] += space.user_room();
  }
  Figures figures{.mirror_room = usable_bytes(mirror, parity_for(redundancy), 1),
                  .coded_room = codes ? usable(redundancy, &MemberSpace::user_room) : 0,
                  .working_room = usable(redundancy, &MemberSpace::working_room)};

  Outlook& outlook = figures.outlook;
  const uint64_t room = codes ? eventual_room(redundancy) : figures.mirror_room;
  outlook.room = room - coding_overhead(room);
  add_promises(redundancy, outlook);
  outlook.spare = minus(outlook.room, with_margin(outlook.reserved));
  if (outlook.reserved + outlook.rising != 0)
    outlook.leeway = usable(redundancy, &MemberSpace::working_reserve) / 2;
  outlook.policies_fit =
      outlook.rising - outlook.rising / kPolicyToleranceShare <= outlook.spare + outlook.leeway;
  figures.available = minus(outlook.spare, outlook.policies_fit ? with_margin(outlook.rising) : 0);
  return figures;
}

const Space::Figures& Space::figures(uint32_t redundancy) {
  refresh();
  std::optional<Figures>& known = figures_.at(redundancy);
  if (known) return *known;
  calculating_ = true;
  try {
    known = calculate(redundancy);
  } catch (...) {
    calculating_ = false;
    throw;
  }
  calculating_ = false;
  return *known;
}

const Outlook& Space::outlook() { return outlook(tables_.inodes().get(kRootInode).policy.redundancy); }

uint64_t Space::used_bytes() const {
  const Ledger& ledger = tables_.ledger();
  uint64_t used = ledger.get(Account::kReservedBytes);
  for (const uint64_t bytes : needed_by_redundancy(ledger)) used += bytes;
  return used;
}

uint64_t Space::gain_from(uint32_t redundancy, const std::map<DiskId, uint64_t>& freed) {
  refresh();
  const auto later = [&](const MemberSpace& space) {
    const auto found = freed.find(space.record.id);
    return lasting_room(space) + std::min(found != freed.end() ? found->second : 0,
                                          minus(space.nominal_bytes, space.capacity_bytes));
  };
  const uint64_t gain = minus(usable(redundancy, later), usable(redundancy, lasting_room));
  return gain - coding_overhead(gain);
}

FileSpace Space::file_space(uint32_t redundancy) {
  const uint64_t room = available(redundancy);
  return {used_bytes() + room, minus(room, buffered_bytes())};
}

uint32_t Space::usual_redundancy() {
  if (const Inode* root = tables_.inodes().find_in_memory(kRootInode))
    usual_redundancy_ = root->policy.redundancy;
  return usual_redundancy_.value_or(highest_redundancy());
}

uint64_t Space::room_to_move(uint32_t redundancy) {
  // A move may need room for its data twice, if a disk fails under it, and users' writes go on meanwhile.
  constexpr uint64_t kShareOfRoom = 3;
  return minus(working_room(redundancy), buffered_bytes() * (redundancy + 1)) / kShareOfRoom;
}

}  // namespace terrace
