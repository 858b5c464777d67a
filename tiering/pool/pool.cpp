#include "tiering/pool/pool.h"

#include <utility>

#include "codec/buffer_pool.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/jobs/victims.h"
#include "tiering/pool/member_records.h"
#include "tiering/pool/recruit.h"
#include "tiering/pool/wiring.h"

namespace terrace {
namespace {

using std::chrono::milliseconds;

bool checked_quorum(const Discovery& discovery, const OpenOptions& options) {
  require_mountable(discovery, options.degraded);
  if (!options.read_only && !discovery.copies.mixture.empty()) fail(EINVAL, "{}", discovery.copies.mixture);
  return discovery.has_quorum();
}

}  // namespace

void require_mountable(const Discovery& discovery, bool degraded) {
  if (is_unfinished(discovery.roster))
    fail(EINVAL, "'terrace create' was interrupted, and this pool is unfinished: give that command again");
  if (degraded) return;
  if (!discovery.copies.incomplete.empty()) fail(EINVAL, "{}", discovery.copies.incomplete);
  if (discovery.has_quorum() || discovery.is_vouched_for()) return;
  if (!discovery.denied.empty()) {
    fail(EACCES, "{}. Mount as root, or give your user the members with 'chown -R'",
         discovery.absent.at(*discovery.denied.begin()));
  }
  std::string missing;
  for (const auto& [id, reason] : discovery.absent) {
    missing += fmt::format("{}{}", missing.empty() ? "" : ", ", quote(discovery.roster.find(id)->path));
  }
  fail(ENXIO,
       "only {} of the pool's {} disks were found, {}. Missing: {}. Reconnect them, or name their new paths "
       "as "
       "DISK:DISK; if they are lost, mount with -o degraded",
       discovery.present.size(), discovery.roster.members.size(),
       discovery.hint == HintVerdict::kStale
           ? "and they have missed writes: this host has seen a newer state of the pool"
           : "too few to be sure of the newest catalog",
       missing);
}

Pool::Pool(const Environment& environment, Discovery discovery, const OpenOptions& options)
    : options_(options),
      certain_(checked_quorum(discovery, options)),
      needs_degraded_(!certain_ && !discovery.is_vouched_for()),
      forks_(!certain_ || discovery.relocated || discovery.copies.is_copy),
      parts_(std::make_unique<Wiring>(environment, std::move(discovery), certain_)) {
  catalog().transact([&](Transaction& txn) {
    load_member_records(members(), txn.ledger());
    pass_settings_on(txn);
  });
  if (!options.read_only) parts_->eraser.take_over_orphans();
  try {
    activate();
  } catch (const Error& error) {
    // Reading needs none of it, and it is tried again.
    log_error("the pool is read-only for now: {}", error.what());
  }
  if (environment.execution == Execution::kInline) return;
  try {
    start_workers();
  } catch (const std::system_error&) {
    stop_workers();
    throw;
  }
}

Pool::~Pool() { stop_workers(); }

FileAccess Pool::file_access() {
  Wiring& parts = *parts_;
  return {parts.clock,     parts.catalog, parts.space,       parts.buffer, parts.gate,
          parts.reader,    parts.writer,  parts.shaper,      parts.eraser, parts.syncer,
          parts.committer, parts.fence,   parts.past_reader, parts.cloner};
}

Members& Pool::members() { return parts_->members; }
Catalog& Pool::catalog() { return parts_->catalog; }
Space& Pool::space(const Transaction& /*txn*/) { return parts_->space; }
Placer& Pool::placer(const Transaction& /*txn*/) { return parts_->placer; }
const WriteBuffer& Pool::buffer(const Transaction& /*txn*/) { return parts_->buffer; }
Claims& Pool::claims() { return parts_->claims; }
const OpenStripes& Pool::open_stripes() { return parts_->open_stripes; }
const Activity& Pool::activity() { return parts_->activity; }
Committer& Pool::committer() { return parts_->committer; }
Syncer& Pool::syncer() { return parts_->syncer; }
Repairer& Pool::repairer() { return parts_->repairer; }
JobList& Pool::jobs() { return parts_->jobs; }
Snapshotter& Pool::snapshotter() { return parts_->snapshotter; }
Scheduler& Pool::scheduler() { return parts_->scheduler; }
TaskTurns& Pool::turns() { return parts_->turns; }
void Pool::wake_crews() { parts_->work_bell.ring(); }

void Pool::finish_erasing() {
  const AtExit turn = turns().take(Task::kReclaiming);
  parts_->eraser.hurry();
  while (catalog().writable() && parts_->eraser.step()) {
  }
}

void Pool::make_full_groups(const std::atomic<bool>& stop) {
  const AtExit turn = turns().take(Task::kGrouping);
  parts_->grouper.make_full_groups(stop);
}

bool Pool::has_room_to_give() { return parts_->reclaimer.has_room_to_give(); }

void Pool::finish_inheriting() {
  const AtExit turn = turns().take(Task::kApplyingPolicies);
  parts_->policy_applier.spread_all();
}

void Pool::start_workers() {
  workers_.emplace_back(
      "flush", milliseconds(100), [this] { return flush(); }, &parts_->flush_bell);
  workers_.emplace_back("pages", milliseconds(100), [this] { return keep_pages(); });
  workers_.emplace_back("watch", milliseconds(500), [this] { return watch_members(), false; });
  workers_.emplace_back("catalog", milliseconds(500), [this] { return keep_catalog(), false; });
  for (const Crew crew : kCrews) {
    workers_.emplace_back(
        crew_name(crew), milliseconds(250), [this, crew] { return scheduler().step(crew); },
        &parts_->work_bell);
  }
}

void Pool::stop_workers() {
  parts_->stopping = true;
  // The flusher ends last, so that what was written is made durable while a long step ends.
  while (!workers_.empty()) workers_.pop_back();
}

void Pool::activate() {
  if (options_.read_only || parts_->stopping || catalog().active() || !members().may_write()) return;
  noting_trouble([&] { catalog().activate(forks_); });
  save_records();
}

void Pool::save_records() {
  catalog().transact([&](Transaction& txn) {
    if (catalog().writable()) save_member_records(members(), space(txn), txn.ledger());
  });
}

void Pool::noting_trouble(const std::function<void()>& writing) {
  const auto note = [&](const char* trouble) {
    const MutexLock lock(trouble_mutex_);
    write_trouble_ = trouble;
  };
  try {
    writing();
  } catch (const std::exception& error) {
    note(error.what());
    throw;
  }
  if (catalog().active()) note("");
}

std::string Pool::write_trouble() const {
  const MutexLock lock(trouble_mutex_);
  return write_trouble_;
}

bool Pool::flush() {
  const OnErrand errand({"writing out changes"});
  bool worked = false;
  noting_trouble([&] { worked = syncer().step(); });
  return worked;
}

bool Pool::keep_pages() {
  const OnErrand errand({"keeping the catalog"});
  const bool warmed = parts_->warmer.warm_some();
  return (catalog().writable() && catalog().replicas().advance_checkpoint()) || warmed;
}

void Pool::pass_settings_on(Transaction& txn) {
  tell_spindles(members(), space(txn));
  MemoryAllowance& memory = members().memory();
  if (memory.set(space(txn).settings().memory()))
    txn.tables().database().limit_cache(memory.of(members().environment().tuning.cached_pages));
}

void Pool::watch_members() {
  const OnErrand errand({"watching the disks"});
  catalog().transact([&](Transaction& txn) { pass_settings_on(txn); });
  // A pool that waits for members in order to become active must try them too.
  members().probe(milliseconds(200),
                  catalog().active() || (certain_ && !options_.read_only && !parts_->stopping));
  parts_->stripe_reader.drop_unused();
  shrink_buffer_pool();
  save_records();
}

void Pool::renew_catalog_copies(Renewal renewal, const std::atomic<bool>& stop) {
  parts_->upkeep.renew_replicas(stop);
  // Once the replicas have been compared, a large catalog's copies need only the pages that have changed.
  const bool is_worth_waiting =
      renewal == Renewal::kWhenDue && !parts_->warmer.has_verified() && !scheduler().paused() &&
      catalog().pages().committed_pages() > members().environment().tuning.small_catalog_pages;
  if (!is_worth_waiting) parts_->upkeep.renew_salvage_copies(renewal, stop);
}

void Pool::keep_catalog() {
  const OnErrand errand({"copying the catalog"});
  // Members that return to a pool opened without a quorum may know a newer catalog than ours.
  if (certain_) activate();
  try {
    renew_catalog_copies(Renewal::kWhenDue, parts_->stopping);
  } catch (const Error& error) {
    if (error.code() != ECANCELED) throw;
  }
}

// Otherwise a read-only mount would not count them as held. What is left waits for a writable one.
void Pool::pass_deleted_files_to_snapshots() {
  constexpr Duration kPatience = std::chrono::seconds(2);
  const Duration deadline = parts_->clock.steady() + kPatience;
  try {
    if (catalog().transact([](Transaction& txn) { return txn.snapshots().all().empty(); })) return;
    parts_->eraser.hurry();
    while (catalog().writable() && parts_->clock.steady() < deadline && parts_->eraser.step()) {
    }
    // The salvage copies are of the last commit.
    if (catalog().writable()) committer().commit();
  } catch (const Error& error) {
    log_warning("deleted files are left to the next mount: {}", error.what());
  }
}

void Pool::close() {
  // A larger catalog would hold the unmount up. Its salvage copies are at most six hours behind.
  constexpr uint64_t kLargestCopiedAtClose = 64 * kMiB;
  stop_workers();
  parts_->stopping = false;  // the last flush may need a move to make room
  if (!catalog().active()) return;
  try {
    if (catalog().writable()) store_hits(catalog(), parts_->hot_tier, 1);
  } catch (const Error& error) {
    log_warning("cannot note which files were read lately: {}", error.what());
  }
  save_records();
  syncer().sync_all();
  pass_deleted_files_to_snapshots();
  if (!catalog().writable()) return;
  try {
    renew_catalog_copies(catalog().bytes() <= kLargestCopiedAtClose ? Renewal::kAllBehind : Renewal::kWhenDue,
                         std::atomic(false));
  } catch (const Error& error) {
    log_warning("cannot renew the catalog's salvage copies: {}", error.what());
  }
  catalog().close();
}

}  // namespace terrace
