#include "tests/faults/simulator/simulation.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sys/stat.h>

#include <algorithm>
#include <utility>

#include "tests/faults/simulator/protection.h"
#include "tiering/catalog/catalog_copy.h"
#include "tiering/offline/check.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/quota_admin.h"

namespace terrace::test {

namespace {

struct Shapes {
  bool has_columns = false;
  bool has_groups = false;
  bool has_clones = false;
  bool has_frames = false;
  bool has_quotas = false;
};

Shapes shapes_in(TestPool& pool) {
  return pool.catalog().transact([](Transaction& txn) {
    return Shapes{!txn.ledger().by_key(Account::kDiskColumnBytes).empty(),
                  !txn.ledger().by_key(Account::kGroupBytes).empty(),
                  !txn.ledger().by_key(Account::kShapeSharedBytes).empty(),
                  !txn.ledger().by_key(Account::kShapeSavedBytes).empty(),
                  !txn.ledger().by_key(Account::kProjectFiles).empty()};
  });
}

}  // namespace

TestPoolOptions Simulation::options_for(uint64_t seed) {
  Random dice(seed);
  TestPoolOptions options{.sizes = {},
                          .redundancy = std::array<uint32_t, 8>{0, 1, 1, 1, 1, 2, 2, 3}.at(dice.below(8)),
                          .seed = seed};
  const bool equal = dice.below(2) == 0;
  for (uint64_t left = options.redundancy + 1 + dice.below(4); left > 0; --left)
    options.sizes.push_back((equal ? 32 : 24 + 8 * dice.below(4)) * kMiB);
  options.hot_size = std::array{64 * kKiB, 300 * kKiB, 600 * kKiB, 4 * kMiB}.at(dice.below(4));
  if (options.sizes.size() > options.redundancy + 1 && dice.below(4) == 0) options.hot_disks = 1;
  options.keeps_hint = dice.below(2) == 0;
  // Each threshold of a large pool is either as shipped, or so low that this pool crosses it.
  const auto draw = [&]<typename Number>(Number& usual, std::initializer_list<uint64_t> low) {
    if (const uint64_t choice = dice.below(2 * low.size()); choice < low.size())
      usual = static_cast<Number>(*(low.begin() + choice));
  };
  draw(options.tuning.rows_per_transaction, {8, 32});
  draw(options.tuning.cached_pages, {1, 12});
  draw(options.tuning.cached_inodes, {1, 8});
  draw(options.tuning.pages_per_operation, {8, 16});
  draw(options.tuning.pages_checkpointed_at_once, {0, 4});
  draw(options.tuning.small_catalog_pages, {0});
  draw(options.tuning.batch_bytes, {96 * kKiB, 256 * kKiB});
  if (dice.below(2) == 0) options.layout = FileLayout::kWhole;
  if (dice.below(2) == 0) options.compression = 1;
  return options;
}

Simulation::Simulation(const TestPoolOptions& options)
    : pool(options),
      random(mix(options.seed, 3)),
      redundancy_(options.redundancy),
      takes_snapshots_(options.seed % 8 != 0) {}

void Simulation::allowing_refusals(const std::function<void()>& work, std::initializer_list<int> codes) {
  try {
    work();
  } catch (const Error& error) {
    const bool full = error.code() == ENOSPC && saboteur_.has_filled_a_disk();
    const bool by_quota =
        (error.code() == EDQUOT || error.code() == EXDEV) && !all_quotas(pool.pool()).empty();
    if (!pool.disks.has_power() || (!full && !by_quota && std::ranges::count(codes, error.code()) == 0))
      throw;
  }
}

// The tree is left for background work to count, as after a crash, so that users meet it half counted.
void Simulation::change_quota() {
  const InodeId inode = pool.find(user.any_path());
  QuotaLimits limits;
  if (random.below(2) == 0) limits.bytes = (8 + random.below(64)) * kMiB;
  if (random.below(2) == 0) limits.files = 2 + random.below(20);
  pool.catalog().transact([&](Transaction& txn) {
    const Inode& found = txn.inodes().get(inode);
    txn.quotas().set(S_ISDIR(found.mode) ? inode : kRootInode, limits);
  });
}

void Simulation::administer() {
  Pool& open = pool.pool();
  const std::vector<MemberPtr> members = pool.members().all();
  const DiskId disk = members[random.below(members.size())]->id();
  const auto set = [&](Setting setting, std::initializer_list<const char*> values) {
    set_setting(open, kSettings.at(static_cast<size_t>(setting)),
                *(values.begin() + random.below(values.size())));
  };
  // Within the redundancy there is nothing to lose, so the consent must change nothing.
  const OnLoss on_loss = random.below(2) == 0 ? OnLoss::kAccept : OnLoss::kKeepDisk;
  const uint64_t choice = random.below(34);
  if (choice < 8) {
    start_job(open,
              {.kind = std::array{JobKind::kDestage, JobKind::kDemote, JobKind::kPromote}.at(choice % 3),
               .inode = pool.find(user.any_path())});
  } else if (choice < 11) {
    start_job(open,
              {.kind = std::array{JobKind::kScrub, JobKind::kRebalance, JobKind::kRestripe}.at(choice % 3)});
  } else if (choice < 13 && members.size() < 8) {
    add_disk(open, {pool.new_disk(32 * kMiB)}, false);
  } else if (choice < 15) {
    remove_disk(open, disk, on_loss);
  } else if (choice < 16) {
    replace_disk(open, disk, pool.new_disk(40 * kMiB), {}, false, on_loss);
  } else if (choice < 17) {
    const std::array<DiskSettings, 3> changes{
        DiskSettings{.disk_class = static_cast<DiskClass>(random.below(3))},
        DiskSettings{.size_limit = random.below(3) * 16 * kMiB},
        DiskSettings{.domain = fmt::format("disk{}", 1 + random.below(members.size()))}};
    set_disk(open, disk, changes.at(random.below(changes.size())));
  } else if (choice < 19) {
    const auto redundancy = static_cast<uint32_t>(redundancy_ + random.below(2));
    set_policy(open, pool.find(user.any_path()), {.redundancy = std::min(redundancy, kMaxParityShards)});
  } else if (choice < 20) {
    set_policy(open, pool.find(user.any_path()), {.pin = static_cast<Pin>(random.below(3))});
  } else if (choice < 21) {
    set(Setting::kDestageAfter, {"1s", "1h"});
  } else if (choice < 22) {
    set(Setting::kHealAfter, {"0", "2s", "1h"});
  } else if (choice < 24) {
    saboteur_.toggle_offline(*pool.members().find(disk));
  } else if (choice < 25) {
    open.scheduler().set_paused(!open.scheduler().paused() && random.below(2) == 0);
  } else if (choice < 28) {
    set_policy(open, pool.find(user.any_path()), {.layout = static_cast<FileLayout>(random.below(2))});
  } else if (choice < 29) {
    set(Setting::kSleepAfter, {"1s", "never", "default"});
    set_work_hours(open, WorkHours::parse(random.below(2) == 0 ? "always" : "00:00-00:01"));
  } else if (choice < 30) {
    set_policy(open, pool.find(user.any_path()), {.compression = static_cast<Compression>(random.below(3))});
  } else if (choice < 32) {
    change_quota();
  } else if (const std::vector<JobStatus> jobs = pool.health().jobs; !jobs.empty()) {
    cancel_job(open, jobs.front().record.id);
  }
}

bool Simulation::step_crew(Crew crew) {
  crews_at_work_.push_back(crew);
  const AtExit done([&] { crews_at_work_.pop_back(); });
  return pool.pool().scheduler().step(crew);
}

void Simulation::interrupt_by_user() {
  user_interrupts_ = true;
  const AtExit done([&] { user_interrupts_ = false; });
  allowing_refusals([&] { user.act(); }, {});
  if (random.below(2) == 0) allowing_refusals([&] { user.sync_all(); }, {});
  // It may need the turn of the work that it has interrupted.
  if (takes_snapshots_ && random.below(4) == 0) allowing_refusals([&] { archivist.act(); }, {EDEADLK});
}

// While background work reads or writes shards, or copies the catalog, it holds no lock that users or the
// other crews need. So they can act right then, as their threads would. Or a disk fails right then.
void Simulation::interrupt_work(const SimCall& call) {
  const bool is_open = copies_catalog_ ? call.kind == SimCallKind::kWrite && call.name == kCopyDraftFile
                                       : call.name.starts_with("shards/");
  if (!is_open || user_interrupts_ || random.below(copies_catalog_ ? 6 : 20) != 0) return;
  const uint64_t choice = random.below(4);
  if (choice == 0) return saboteur_.strike();
  const BufferLoad load =
      pool.catalog().transact([&](Transaction& txn) { return pool.pool().buffer(txn).load(); });
  if (load.total != load.dirty) return;  // this call is part of a commit
  const Crew crew = kCrews.at(random.below(kCrews.size()));
  try {
    if (choice != 1 || copies_catalog_) return interrupt_by_user();
    // On one thread, a crew that would have to wait for the one that it has interrupted gets EDEADLK.
    if (std::ranges::count(crews_at_work_, crew) == 0) allowing_refusals([&] { step_crew(crew); }, {EDEADLK});
  } catch (const std::exception& error) {
    // The disk's queue would take it for the disk's error.
    if (pool.disks.has_power()) interruption_failure_ = error.what();
  }
}

void Simulation::striking_during(const std::function<void()>& work) {
  pool.disks.before_call = [this, calls = random.below(24)](const SimCall&) mutable {
    if (calls-- == 0) saboteur_.strike();
  };
  const size_t known = pool.paths().size();
  try {
    work();
  } catch (const Error&) {
    pool.disks.before_call = nullptr;
    // A disk that fails as it joins is rightly refused.
    if (pool.paths().size() == known || !saboteur_.tainted().contains(pool.paths().back())) throw;
  }
  pool.disks.before_call = nullptr;
}

void Simulation::work_in_background() {
  pool.clock.advance(std::chrono::milliseconds(random.below(700)));
  pool.pool().watch_members();
  const AtExit unhook([&] { pool.disks.before_call = nullptr; });
  const auto interrupt = [this](const SimCall& call) { interrupt_work(call); };
  copies_catalog_ = true;
  pool.disks.before_call = interrupt;
  pool.pool().keep_catalog();
  pool.disks.before_call = nullptr;
  copies_catalog_ = false;
  pool.pool().flush();
  // A few steps only, so that commits come in the middle of a checkpoint.
  for (uint64_t left = random.below(4); left > 0; --left) pool.pool().keep_pages();
  ProtectionWatch protection(pool);
  pool.disks.before_call = interrupt;
  bool worked = true;
  for (uint64_t left = 1 + random.below(6); left > 0 && std::exchange(worked, false); --left) {
    for (const Crew crew : kCrews) worked = step_crew(crew) || worked;
  }
  pool.disks.before_call = nullptr;
  if (!interruption_failure_.empty()) throw Violation("during background work: " + interruption_failure_);
  protection.verify();
}

void Simulation::act(SimulationCounts& counts) {
  ++counts.calls;
  const uint64_t choice = random.below(200);
  const auto act_and_sync = [&] {
    user.act();
    user.sync_all();
  };
  if (choice < 6) return allowing_refusals([&] { striking_during(act_and_sync); }, {});
  if (choice < 18 && takes_snapshots_) return allowing_refusals([&] { archivist.act(); }, {});
  if (choice < 130) return allowing_refusals([&] { user.act(); }, {});
  if (choice < 175) return allowing_refusals([&] { work_in_background(); }, {});
  if (choice < 177)
    return allowing_refusals([&] { striking_during([&] { administer(); }); }, {EINVAL, ENOSPC, EBUSY});
  if (choice < 188) return allowing_refusals([&] { administer(); }, {EINVAL, ENOSPC, EBUSY});
  if (choice < 194) return saboteur_.strike();
  if (choice < 196) {
    // Promise 2: time alone makes everything durable.
    allowing_refusals(
        [&] {
          for (int tick = 0; tick < 30; ++tick, pool.clock.advance(std::chrono::milliseconds(100)))
            pool.pool().flush();
          if (pool.disks.has_power() && pool.catalog().writable()) model.acknowledge_all();
        },
        {});
  } else if (choice < 199) {
    if (saboteur_.tainted().empty()) return;
    saboteur_.heal();
    require_policies_met(pool);
    ++counts.heals;
  } else if (!saboteur_.has_filled_a_disk()) {
    pool.close();
    model.acknowledge_all();
    open();
    model.verify_live(pool);
    archivist.verify_recovered();
  }
}

void Simulation::require_short_transactions() {
  // A transaction ends the step in which it has spent its rows. A step may write back a stripe's shards, and
  // a commit writes the ledger.
  const uint64_t bound = 3 * pool.environment.tuning.rows_per_transaction + 160;
  if (const uint64_t rows = pool.catalog().longest_transaction(); rows > bound)
    throw Violation(fmt::format("a transaction has touched {} rows, and may touch {}", rows, bound));
  if (pool.catalog().stopped()) throw Violation("an invariant is broken: " + pool.catalog().why_stopped());
}

bool Simulation::cut_power_during(uint64_t changes, const std::function<void()>& work) {
  pool.disks.cut_power_in(changes);
  try {
    work();
  } catch (const Error& error) {
    if (pool.disks.has_power()) throw Violation(std::string("an error reached the user: ") + error.what());
  }
  const bool cut = !pool.disks.has_power();
  pool.crash();
  return cut;
}

void Simulation::open() {
  // Promise 10: with its hint, the pool comes up by itself.
  pool.open({.degraded = !saboteur_.tainted().empty() && pool.environment.hint_directory.empty()});
  if (pool.disks.has_power() && !saboteur_.has_filled_a_disk()) pool.catalog().require_writable();
}

void Simulation::recover() {
  try {
    const CheckReport report =
        check_pool(pool.environment, pool.discover(), {.read_data = random.below(4) == 0});
    const uint64_t excused = saboteur_.tainted().empty() ? 0 : report.count(ProblemKind::kCovered);
    if (report.problems.size() > excused)
      throw Violation(fmt::format("check: {}", fmt::join(report.problems, "; ")));
    open();
    model.verify_recovered(pool);
    archivist.verify_recovered();
  } catch (const Error& error) {
    throw Violation(std::string("after a crash: ") + error.what());
  }
}

void Simulation::run(uint64_t crashes, SimulationCounts& counts) {
  for (uint64_t done = 0; done < crashes; ++done) {
    const uint64_t changes = random.below(std::array<uint64_t, 3>{20, 150, 600}.at(random.below(3)));
    bool jobs_ran = false;
    Shapes shapes;
    cut_power_during(changes, [&] {
      for (int calls = 0; calls < 80 && pool.disks.has_power(); ++calls) {
        jobs_ran = !pool.pool().jobs().running().empty();
        shapes = shapes_in(pool);
        act(counts);
        if (pool.disks.has_power()) require_short_transactions();
      }
    });
    const auto count = [&] {
      ++counts.crashes;
      counts.crashes_with_columns += shapes.has_columns ? 1 : 0;
      counts.crashes_with_groups += shapes.has_groups ? 1 : 0;
      counts.crashes_with_clones += shapes.has_clones ? 1 : 0;
      counts.crashes_with_frames += shapes.has_frames ? 1 : 0;
      counts.crashes_with_quotas += shapes.has_quotas ? 1 : 0;
      counts.crashes_with_snapshots += archivist.has_snapshots() ? 1 : 0;
      counts.crashes_with_faulty_disks += saboteur_.tainted().empty() ? 0 : 1;
    };
    if (random.below(4) == 0) saboteur_.strike();
    count();
    counts.crashes_during_jobs += jobs_ran ? 1 : 0;
    while (random.below(4) == 0) {
      cut_power_during(random.below(120), [&] { open(); });
      if (random.below(4) == 0) saboteur_.strike();
      count();
      ++counts.crashes_in_recovery;
    }
    recover();
  }
}

}  // namespace terrace::test
