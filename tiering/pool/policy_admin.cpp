#include "tiering/pool/policy_admin.h"

#include <sys/stat.h>

#include "tiering/base/text.h"
#include "tiering/pool/usage.h"

namespace terrace {
namespace {

uint64_t in_milliseconds(Duration time) { return static_cast<uint64_t>(time / std::chrono::milliseconds(1)); }

void require_room_for(Store& store, uint64_t bytes, uint32_t from, uint32_t to) {
  const Layout layout = store.placer.layout_for(StripeKind::kCoded);
  if (!store.space.can_code(to)) {
    fail(EINVAL,
         "redundancy {} needs {} disks in different failure domains, online and not of class hot, and the "
         "pool has {}: add a disk",
         to, to + 1, layout.domains());
  }
  if (to <= from) return;
  // The space that the data takes now comes back as it moves.
  const double kept = static_cast<double>(layout.usable_capacity(to)) /
                      static_cast<double>(std::max<uint64_t>(layout.usable_capacity(from), 1));
  const uint64_t room = store.space.available(to) + static_cast<uint64_t>(static_cast<double>(bytes) * kept);
  if (bytes > room) {
    fail(ENOSPC, "at redundancy {} there is room for only {} of these {}: delete files, or add a disk", to,
         format_size(room), format_size(bytes));
  }
}

}  // namespace

PolicyView get_policy(Pool& pool, InodeId inode) {
  Catalog& catalog = pool.store().catalog;
  const Catalog::Lock lock = catalog.lock();
  return {catalog.inodes().get(inode).policy, catalog.policies().own(inode)};
}

void set_policy(Pool& pool, InodeId inode, const PolicyChange& change) {
  Store& store = pool.store();
  store.catalog.require_writable();
  const std::optional<uint32_t> redundancy = change.redundancy.value_or(std::nullopt);
  if (inode == kRootInode && change.redundancy && !redundancy)
    fail(EINVAL, "the root directory has nothing to inherit a redundancy from");
  if (redundancy > kMaxParityShards) fail(EINVAL, "the redundancy is 0 to {}", kMaxParityShards);
  const bool pins_hot = change.pin == Pin::kHot;
  const uint32_t old = get_policy(pool, inode).effective.redundancy;
  const uint64_t bytes = pins_hot || redundancy > old ? locate(pool, inode).total_bytes() : 0;

  auto paused = pool.jobs().pause();
  Catalog::Lock lock = store.catalog.lock();
  const uint32_t mode = store.catalog.inodes().get(inode).mode;
  if (!S_ISREG(mode) && !S_ISDIR(mode)) fail(EINVAL, "only files and directories have a policy");
  if (redundancy) require_room_for(store, bytes, old, *redundancy);
  if (pins_hot && bytes > store.space.hot_size()) {
    fail(ENOSPC, "{}", store.space.explain_small_hot_tier(bytes, "pin"));
  }
  lock.unlock();
  // The names must be as safe as the data.
  if (redundancy > store.members.roster()->redundancy) {
    store.catalog.settle([&](Roster& roster) { roster.redundancy = *redundancy; });
  }
  lock.lock();
  const OwnPolicy own = store.catalog.policies().own(inode);
  store.catalog.policies().set_own(
      inode, {change.redundancy.value_or(own.redundancy), change.pin.value_or(own.pin)});
  lock.unlock();
  store.flusher.commit();
  paused.unlock();
  store.wake_jobs();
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

std::vector<SettingView> get_settings(Pool& pool) {
  const Catalog::Lock lock = pool.store().catalog.lock();
  Space& space = pool.store().space;
  const Settings& settings = space.settings();
  const auto unless = [](uint64_t none, uint64_t value) {
    return value == none ? std::nullopt : std::optional(value);
  };
  // In the order of Setting.
  const std::array<std::optional<uint64_t>, kSettings.size()> values = {
      space.nominal_hot_size(), unless(kNeverMilliseconds, in_milliseconds(settings.destage_after())),
      settings.stream_cutoff(space.hot_size()),
      unless(kNeverMilliseconds, in_milliseconds(settings.heal_after())), unless(0, settings.scrub_rate())};
  std::vector<SettingView> views;
  views.reserve(kSettings.size());
  for (const SettingInfo& info : kSettings)
    views.push_back({info, values.at(static_cast<size_t>(info.setting)), !settings.get(info.setting)});
  return views;
}

std::optional<uint64_t> parse_setting(const SettingInfo& setting, std::string_view value) {
  if (value == "default") return std::nullopt;
  if (setting.is_time) return value == "never" ? kNeverMilliseconds : in_milliseconds(parse_duration(value));
  if (setting.setting == Setting::kScrubRate) {
    if (value == "unlimited") return 0;
    if (value.ends_with("/s")) value.remove_suffix(2);
  }
  return parse_size(value);
}

void set_setting(Pool& pool, const SettingInfo& setting, std::string_view value) {
  const std::optional<uint64_t> parsed = parse_setting(setting, value);
  Store& store = pool.store();
  {
    const Catalog::Lock lock = store.catalog.lock();
    store.catalog.require_writable();
    store.space.settings().set(setting.setting, parsed);
  }
  store.flusher.commit();
  store.wake_jobs();
}

}  // namespace terrace
