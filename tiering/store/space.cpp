#include "tiering/store/space.h"

#include <algorithm>
#include <set>

#include "tiering/catalog/replicas.h"

namespace terrace {

void Space::refresh() {
  const Ledger& ledger = tables_.ledger();
  const std::array versions = {members_.version(),
                               ledger.version(),
                               pages_.committed_bytes(),
                               tables_.demand().version(),
                               tables_.stripes().reclaimable_bytes(),
                               claims_.version()};
  // The members change without the lock. A calculation keeps the view that it began with.
  if (versions_ == versions || calculating_) return;
  versions_ = versions;
  figures_ = {};
  yields_ = {};
  hot_size_.reset();

  const std::shared_ptr<const Roster> roster = members_.roster();
  const uint64_t log_bytes = log_limit(members_);
  slots_ = roster->slots;
  spaces_.clear();
  spaces_.reserve(roster->members.size());
  std::map<std::string, std::pair<DiskSpace, std::vector<MemberSpace*>>> filesystems;
  std::set<uint32_t> writable;
  std::set<uint32_t> coding;
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members_.find(record.id);
    if (!member) continue;
    const MemberView view = member->view();
    MemberSpace& space = spaces_.emplace_back(MemberSpace{record, member});
    space.writable = view.state == MemberState::kOnline && !record.vacated && !claims_.is_excluded(record.id);
    space.hot_bytes = ledger.get(Account::kDiskHotBytes, number(record.id));
    space.parity_bytes = ledger.get(Account::kDiskParityBytes, number(record.id));
    space.used_bytes = ledger.get(Account::kDiskBytes, number(record.id));
    if (space.writable) writable.insert(record.slot);
    if (space.takes_coded()) coding.insert(record.slot);
    if (view.state > MemberState::kReadOnly) {
      space.nominal_bytes = space.capacity_bytes = ledger.get(Account::kLastCapacity, number(record.id));
      continue;
    }
    space.used_bytes +=
        pages_.committed_bytes() + (record.replica ? pages_.committed_bytes() + log_bytes : 0);
    auto& [shared, sharers] = filesystems[view.identity.filesystem];
    if (sharers.empty() || view.space.available_bytes < shared.available_bytes) shared = view.space;
    sharers.push_back(&space);
  }
  writable_domains_ = static_cast<uint32_t>(writable.size());
  coding_domains_ = static_cast<uint32_t>(coding.size());
  for (const auto& entry : filesystems) share_filesystem(entry.second.second, entry.second.first);
  for (MemberSpace& space : spaces_) {
    const uint64_t catalog_reserve =
        (space.record.replica ? 1 : 2) * (pages_.committed_bytes() + log_bytes) + history_room() + 64 * kKiB;
    space.working_reserve = std::clamp(space.nominal_bytes / 128, 2 * kMiB, kGiB);
    space.working_room = minus(space.working_room, catalog_reserve + claims_.claimed_on(space.record.id));
  }
}

// Members on one filesystem get equal shares of it, as far as their limits let them.
void Space::share_filesystem(const std::vector<MemberSpace*>& sharers, const DiskSpace& space) {
  const auto limit = [](const MemberSpace* one) {
    return one->record.size_limit != 0 ? one->record.size_limit : UINT64_MAX;
  };
  std::vector<MemberSpace*> ascending = sharers;
  std::ranges::sort(ascending, {}, limit);
  uint64_t total = space.total_bytes;
  uint64_t ours = space.available_bytes;
  for (const MemberSpace* one : ascending) ours += one->used_bytes;
  size_t left = ascending.size();
  for (MemberSpace* one : ascending) {
    one->nominal_bytes = std::min(limit(one), total / left);
    one->capacity_bytes = std::min(one->nominal_bytes, ours / left--);
    one->working_room = std::min(minus(one->capacity_bytes, one->used_bytes), space.available_bytes);
    total -= one->nominal_bytes;
    ours -= one->capacity_bytes;
  }
}

const std::vector<MemberSpace>& Space::members() {
  refresh();
  return spaces_;
}

const MemberSpace* Space::find(DiskId disk) {
  const auto found =
      std::ranges::find(members(), disk, [](const MemberSpace& space) { return space.record.id; });
  return found == spaces_.end() ? nullptr : &*found;
}

Layout Space::layout(const std::function<std::optional<uint64_t>(const MemberSpace&)>& room) {
  std::vector<Site> sites;
  for (const MemberSpace& space : members()) {
    if (const std::optional<uint64_t> bytes = room(space)) {
      sites.push_back(
          {space.record.id, space.record.slot, std::max<uint64_t>(space.capacity_bytes, 1), *bytes});
    }
  }
  return {std::move(sites), slots_};
}

uint32_t Space::parity_for(uint32_t redundancy) {
  refresh();
  return std::min(redundancy, std::max(writable_domains_, 1U) - 1);
}

bool Space::can_code(uint32_t redundancy) {
  refresh();
  return coding_domains_ > redundancy;
}

uint64_t Space::nominal_hot_size() {
  if (const std::optional<uint64_t> size = settings_.get(Setting::kHotSize)) return *size;
  uint64_t all = 0;
  uint64_t hot_class = 0;
  for (const MemberSpace& space : members()) {
    all += space.nominal_bytes;
    if (space.record.disk_class == DiskClass::kHot && !space.record.draining)
      hot_class += space.capacity_bytes;
  }
  return hot_class != 0 ? hot_class - hot_class / 10 : all / 10;
}

uint64_t Space::hot_size() {
  refresh();
  if (hot_size_) return *hot_size_;
  const uint64_t nominal = nominal_hot_size();
  const uint32_t parity = parity_for(members_.roster()->redundancy);
  uint64_t room = 0;
  uint64_t own_room = 0;
  const Layout all = layout([](const MemberSpace& space) {
    return space.takes_data() ? std::optional(space.user_room()) : std::nullopt;
  });
  for (const MemberSpace& space : spaces_) {
    room += space.hot_bytes;
    if (space.takes_data() && space.record.disk_class == DiskClass::kHot)
      own_room += space.user_room() + space.hot_bytes;
  }
  room += all.usable_room(parity, 1) * (parity + 1);
  // Space on members of class hot is of no other use, so the tier need not give it up.
  return hot_size_.emplace(std::min(nominal, std::max(room / 2, own_room)));
}

std::string Space::explain_small_hot_tier(uint64_t bytes, std::string_view verb) {
  return fmt::format(
      "{} do not fit the hot tier of {}: {} less, or {}", format_size(bytes), format_size(hot_size()), verb,
      hot_size() < nominal_hot_size() ? "make room in the pool, which is too full for a larger tier"
                                      : "raise hot-size with 'terrace config'");
}

uint64_t Space::hot_used() const {
  return tables_.ledger().get(Account::kMirroredRawBytes) + tables_.ledger().get(Account::kCachedRawBytes);
}

uint64_t Space::longest_shard(StripeKind kind) {
  uint64_t bytes = 32 * kMiB;
  for (const MemberSpace& space : members()) {
    if (is_hot(kind) ? space.takes_data() : space.takes_coded())
      bytes = std::min(bytes, space.nominal_bytes / 256);
  }
  if (is_hot(kind)) bytes = std::min(bytes, nominal_hot_size() / 16);
  return std::max(bytes, 256 * kKiB);
}

uint64_t Space::catalog_room() const {
  return kCatalogCopiesPerMember * (pages_.committed_bytes() + log_limit(members_)) + history_room();
}

// Under a snapshot, deleting a file adds rows. So that it always works, there is room for every file's.
uint64_t Space::history_reserve() const {
  constexpr uint64_t kHistoryBytesPerInode = 384;
  const Ledger& ledger = tables_.ledger();
  if (ledger.get(Account::kSnapshots) == 0) return 0;
  const uint64_t files = ledger.get(Account::kInodes) - ledger.get(Account::kShadows);
  return kHistoryBytesPerInode * files + kBlockBytes * ledger.get(Account::kLongLinks);
}

}  // namespace terrace
