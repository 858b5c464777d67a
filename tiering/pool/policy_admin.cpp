#include "tiering/pool/policy_admin.h"

#include <sys/stat.h>

#include <numeric>
#include <set>

#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"
#include "tiering/pool/member_records.h"
#include "tiering/pool/usage.h"

namespace terrace {
namespace {

uint64_t in_milliseconds(Duration time) { return static_cast<uint64_t>(time / std::chrono::milliseconds(1)); }

// What the files hold and have allocated that would rise to `redundancy` if `top` had it, by the
// redundancy that they have now.
BytesByRedundancy bytes_that_would_rise(Pool& pool, InodeId top, uint32_t redundancy) {
  const auto look_up = [&](Transaction& txn, InodeId id, std::vector<Inode>& found) {
    const Inode* inode = id != top && txn.policies().own(id).redundancy ? nullptr : txn.inodes().find(id);
    if (inode != nullptr) found.push_back(*inode);
  };
  pool.syncer().flush_all();
  BytesByRedundancy bytes{};
  std::set<InodeId> linked;
  // Each is a directory, and the cookie to go on from.
  std::vector<std::pair<InodeId, uint64_t>> directories;
  for (std::vector<InodeId> ids = {top};;) {
    for (const Inode& inode : collect_from<Inode>(pool.catalog(), std::exchange(ids, {}), look_up)) {
      if (S_ISDIR(inode.mode)) {
        directories.emplace_back(inode.id, 0);
      } else if (inode.policy.redundancy < redundancy &&
                 (inode.links == 1 || linked.insert(inode.id).second)) {
        bytes.at(inode.policy.redundancy) += inode.stored_bytes;
      }
    }
    if (directories.empty()) return bytes;
    std::pair<InodeId, uint64_t>& place = directories.back();
    for (const Entry& entry : pool.catalog().transact([&](Transaction& txn) {
           return txn.entries().list(place.first, place.second, txn.portion());
         })) {
      ids.push_back(entry.inode);
      place.second = entry.cookie;
    }
    if (ids.empty()) directories.pop_back();
  }
}

void require_domains_for(Pool& pool, Transaction& txn, uint32_t redundancy) {
  if (pool.space(txn).can_code(redundancy)) return;
  fail(EINVAL,
       "redundancy {} needs {} disks in different failure domains, online and not of class hot, and the "
       "pool has {}: add a disk",
       redundancy, redundancy + 1, pool.placer(txn).layout_for(StripeKind::kCoded).domains());
}

void require_room_for(Space& space, const BytesByRedundancy& rising, uint32_t to) {
  uint64_t cost = 0;
  for (uint32_t from = 0; from < to; ++from) cost += space.cost_of_raising(rising.at(from), from, to, to);
  cost = Space::with_margin(cost);
  // Earlier policies come first, also those that do not fit.
  const Outlook& outlook = space.outlook(to);
  const uint64_t room = minus(outlook.spare, Space::with_margin(outlook.rising) + space.buffered_bytes());
  if (cost <= room) return;
  const uint64_t bytes = std::accumulate(rising.begin(), rising.end(), uint64_t{0});
  const double share = static_cast<double>(room) / static_cast<double>(cost);
  fail(ENOSPC, "at redundancy {} there is room for only {} of these {}: delete files, or add a disk", to,
       format_size(static_cast<uint64_t>(share * static_cast<double>(bytes))), format_size(bytes));
}

void change_settings(Pool& pool, const std::function<void(Settings&)>& change) {
  pool.catalog().transact([&](Transaction& txn) {
    pool.catalog().require_writable();
    change(pool.space(txn).settings());
    tell_spindles(pool.members(), pool.space(txn));
  });
  pool.committer().commit();
  pool.wake_crews();
}

// The policy that the inode has after the change.
Policy policy_after(Transaction& txn, InodeId inode, const PolicyChange& change) {
  const Policy inherited = txn.policies().inherited(inode);
  Policy policy = txn.inodes().get(inode).policy;
  if (change.redundancy) policy.redundancy = change.redundancy->value_or(inherited.redundancy);
  if (change.pin) policy.pin = change.pin->value_or(inherited.pin);
  return policy;
}

}  // namespace

PolicyView get_policy(Pool& pool, InodeId inode) {
  return pool.catalog().transact([&](Transaction& txn) {
    return PolicyView{txn.inodes().get(inode).policy, txn.policies().own(inode)};
  });
}

void set_policy(Pool& pool, InodeId inode, const PolicyChange& change) {
  Catalog& catalog = pool.catalog();
  catalog.require_writable();
  const std::optional<uint32_t> redundancy = change.redundancy.value_or(std::nullopt);
  if (inode == kRootInode && change.redundancy && !redundancy)
    fail(EINVAL, "the root directory has nothing to inherit a redundancy from");
  if (redundancy > kMaxParityShards) fail(EINVAL, "the redundancy is 0 to {}", kMaxParityShards);
  // What is inherited again needs its room just as what is asked for by name.
  const Policy old = get_policy(pool, inode).effective;
  const Policy wanted = catalog.transact([&](Transaction& txn) { return policy_after(txn, inode, change); });
  const bool pins_hot = change.pin == Pin::kHot || (wanted.pin == Pin::kHot && old.pin != Pin::kHot);
  const uint64_t bytes = pins_hot ? locate(pool, inode).total_bytes() : 0;
  const bool rises = wanted.redundancy > old.redundancy;
  const BytesByRedundancy rising =
      rises ? bytes_that_would_rise(pool, inode, wanted.redundancy) : BytesByRedundancy{};

  while (rises && count_demand(catalog)) {
  }

  // This keeps the roster's redundancy from being lowered meanwhile, and the members from being changed.
  AtExit turn = pool.turns().take(Task::kApplyingPolicies);
  catalog.transact([&](Transaction& txn) {
    Space& space = pool.space(txn);
    const uint32_t mode = txn.inodes().get(inode).mode;
    if (!S_ISREG(mode) && !S_ISDIR(mode)) fail(EINVAL, "only files and directories have a policy");
    if (redundancy) require_domains_for(pool, txn, *redundancy);
    if (rises) require_room_for(space, rising, wanted.redundancy);
    if (pins_hot && bytes > space.hot_size()) fail(ENOSPC, "{}", space.explain_small_hot_tier(bytes, "pin"));
  });
  // The names must be as safe as the data.
  if (redundancy > pool.members().roster()->redundancy)
    catalog.change_roster([&](Roster& roster) { roster.redundancy = *redundancy; });
  catalog.transact([&](Transaction& txn) {
    const OwnPolicy own = txn.policies().own(inode);
    txn.policies().set_own(inode,
                           {change.redundancy.value_or(own.redundancy), change.pin.value_or(own.pin),
                            change.snapshots.value_or(own.snapshots), change.layout.value_or(own.layout),
                            change.compression.value_or(own.compression)});
  });
  pool.committer().commit();
  turn = {};
  pool.wake_crews();
  pool.keep_catalog();
}

std::optional<uint32_t> parse_redundancy(std::string_view text) {
  if (text == "inherit") return std::nullopt;
  if (text.size() != 1 || text.front() < '0' || text.front() > '0' + int{kMaxParityShards}) {
    fail(EINVAL, "the redundancy is 0 to {}, or inherit, and not {}", kMaxParityShards, quote(text));
  }
  return text.front() - '0';
}

const char* pin_name(Pin pin) { return std::array{"cold", "auto", "hot"}.at(static_cast<size_t>(pin)); }

std::optional<Pin> parse_pin(std::string_view text) {
  for (const Pin pin : {Pin::kHot, Pin::kCold, Pin::kAuto}) {
    if (text == pin_name(pin)) return pin;
  }
  if (text != "inherit") fail(EINVAL, "a pin is hot, cold, auto or inherit, and not {}", quote(text));
  return std::nullopt;
}

const char* layout_name(FileLayout layout) { return layout == FileLayout::kWhole ? "whole" : "striped"; }

std::optional<FileLayout> parse_layout(std::string_view text) {
  for (const FileLayout layout : {FileLayout::kStriped, FileLayout::kWhole}) {
    if (text == layout_name(layout)) return layout;
  }
  if (text != "inherit") fail(EINVAL, "a layout is striped, whole or inherit, and not {}", quote(text));
  return std::nullopt;
}

std::string compression_name(Compression compression) {
  if (compression == 0) return "off";
  return compression == kUsualCompression ? "zstd" : fmt::format("zstd:{}", compression);
}

std::optional<Compression> parse_compression(std::string_view text) {
  for (Compression level = 0; level <= kHighestCompression; ++level) {
    if (text == compression_name(level) || (level != 0 && text == fmt::format("zstd:{}", level)))
      return level;
  }
  if (text != "inherit")
    fail(EINVAL, "compression is off, zstd, zstd:1 to zstd:{}, or inherit, and not {}", kHighestCompression,
         quote(text));
  return std::nullopt;
}

std::optional<bool> parse_switch(std::string_view text) {
  if (text == "on" || text == "off") return text == "on";
  if (text != "inherit") fail(EINVAL, "it is on, off or inherit, and not {}", quote(text));
  return std::nullopt;
}

std::vector<SettingView> get_settings(Pool& pool) {
  return pool.catalog().transact([&](Transaction& txn) {
    Space& space = pool.space(txn);
    const Settings& settings = space.settings();
    const auto unless = [](uint64_t none, uint64_t value) {
      return value == none ? std::nullopt : std::optional(value);
    };
    // In the order of Setting.
    const std::array<std::optional<uint64_t>, kSettings.size()> values = {
        space.nominal_hot_size(),
        unless(kNeverMilliseconds, in_milliseconds(settings.destage_after())),
        settings.stream_cutoff(space.hot_size()),
        unless(kNeverMilliseconds, in_milliseconds(settings.heal_after())),
        unless(0, settings.scrub_rate()),
        settings.sleep_after() ? std::optional(in_milliseconds(*settings.sleep_after())) : std::nullopt,
        settings.memory()};
    std::vector<SettingView> views;
    views.reserve(kSettings.size());
    for (const SettingInfo& info : kSettings)
      views.push_back({info, values.at(static_cast<size_t>(info.setting)), !settings.get(info.setting)});
    return views;
  });
}

std::optional<uint64_t> parse_setting(const SettingInfo& setting, std::string_view value) {
  if (value == "default") return std::nullopt;
  // With less, every request would pass for one that has to start its disk.
  if (setting.setting == Setting::kSleepAfter && value != "never" &&
      parse_duration(value) < std::chrono::seconds(1))
    fail(EINVAL, "sleep-after is at least 1s, or never");
  if (setting.setting == Setting::kMemory &&
      std::clamp(parse_size(value), kLeastMemoryBytes, kUsualMemoryBytes) != parse_size(value))
    fail(EINVAL, "memory is from 128M to 512M, where M is MiB");
  if (setting.is_time) return value == "never" ? kNeverMilliseconds : in_milliseconds(parse_duration(value));
  if (setting.setting == Setting::kScrubRate) {
    if (value == "unlimited") return 0;
    if (value.ends_with("/s")) value.remove_suffix(2);
  }
  return parse_size(value);
}

void set_setting(Pool& pool, const SettingInfo& setting, std::string_view value) {
  const std::optional<uint64_t> parsed = parse_setting(setting, value);
  change_settings(pool, [&](Settings& settings) { settings.set(setting.setting, parsed); });
}

WorkHours get_work_hours(Pool& pool) {
  return pool.catalog().transact([&](Transaction& txn) { return pool.space(txn).settings().work_hours(); });
}

void set_work_hours(Pool& pool, const WorkHours& hours) {
  change_settings(pool, [&](Settings& settings) { settings.set_work_hours(hours); });
}

}  // namespace terrace
