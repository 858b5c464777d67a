// Changes to the members that meet a failure, or are cancelled.
#include <thread>

#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("after a change of domain the pool is degraded until a rebalance has moved the shards apart") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const DiskChange change = set_disk(pool.pool(), DiskId{2}, {.domain = disk_health(pool, 1).record.domain});
  CHECK(pool.health().findings.at(0).command == "terrace jobs wait /mnt");
  cancel_job(pool.pool(), change.job);
  pool.reopen();
  pool.settle();
  CHECK(pool.health().state == PoolState::kDegraded);
  CHECK(pool.health().failures_tolerated == 0);
  CHECK(pool.health().findings.at(0).command == "terrace rebalance /mnt");
  SECTION("which an absent disk prevents") {
    for (const char* path : {"/disk1", "/disk2"}) pool.disks.unplug(path);
    pool.run(JobKind::kRebalance);
    for (const char* path : {"/disk1", "/disk2"}) pool.disks.plug(path);
    pool.settle();
    CHECK(pool.health().state == PoolState::kDegraded);
  }
  pool.run(JobKind::kRebalance);
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.health().failures_tolerated == 1);
  for (const char* path : {"/disk1", "/disk2"}) pool.disks.unplug(path);
  CHECK(library.intact());
}

TEST_CASE("a removal that loses the disks it needs fails, and does not go round in circles", "[bulk]") {
  const bool at_once = GENERATE(true, false);
  TestPool pool({.sizes = equal_disks(3)});
  Library library(pool);
  library.add("large", GENERATE(1, 30) * kMiB);
  library.add_some_of_each();
  pool.run(JobKind::kDemote, "large");
  const DiskChange change = remove_disk(pool.pool(), DiskId{3});
  pool.disks.before_call = [&, left = at_once ? 0 : 1](const SimCall& call) mutable {
    if (call.name.starts_with("shards/") && left-- == 1) pool.disks.unplug("/disk2");
  };
  if (at_once) pool.disks.unplug("/disk2");
  const uint64_t written = total_traffic(pool).shard_bytes_written;
  const JobStatus job = pool.wait_for(change.job);
  CHECK(job.state == JobState::kFailed);
  CHECK(mentions(job.message, "too few"));
  CHECK(total_traffic(pool).shard_bytes_written - written < 2 * library.bytes());
  pool.disks.plug("/disk2");
  pool.settle();
  CHECK(disk_health(pool, 3).state == "online");
  library.require_to_outlive(1);
}

TEST_CASE("a replacement whose new disk fails keeps the old one, and can be given again", "[bulk]") {
  const size_t disks = GENERATE(2, 3, 5);
  const int writes = GENERATE(0, 2);
  TestPool pool({.sizes = equal_disks(disks)});
  Library library(pool);
  library.add_some_of_each();
  const std::string fresh = pool.new_disk(64 * kMiB);
  const DiskSettings settings{.domain = writes == 0 ? std::optional("elsewhere") : std::nullopt};
  const DiskChange change = replace_disk(pool.pool(), DiskId{1}, fresh, settings, false);
  pool.disks.before_call = [&, left = writes](const SimCall& call) mutable {
    if (call.disk == fresh && call.kind == SimCallKind::kWrite && call.name.starts_with("shards/") &&
        left-- == 0)
      pool.disks.unplug(fresh);
  };
  const JobStatus job = pool.wait_for(change.job);
  pool.disks.before_call = nullptr;
  CHECK(job.state == JobState::kFailed);
  CHECK(mentions(job.message, "disk 1 stays"));
  CHECK(disk_health(pool, 1).state == "online");
  CHECK(library.intact());

  pool.disks.plug(fresh);
  CHECK(mentions(message_of([&] { replace_disk(pool.pool(), DiskId{2}, fresh, {}, false); }),
                 "already a member"));
  finish(pool, replace_disk(pool.pool(), DiskId{1}, fresh, {}, false));
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.health().disks.size() == disks);
  library.require_to_outlive(1);
}

TEST_CASE("a drain outlasts a short absence of a disk that it needs", "[bulk]") {
  const bool replaces = GENERATE(true, false);
  TestPool pool({.sizes = equal_disks(3)});
  Library library(pool);
  library.add("large", 30 * kMiB);
  pool.run(JobKind::kDemote);
  const DiskChange change = replaces
                                ? replace_disk(pool.pool(), DiskId{3}, pool.new_disk(64 * kMiB), {}, false)
                                : remove_disk(pool.pool(), DiskId{3});
  const std::string needed = replaces ? "/disk4" : "/disk2";
  pool.disks.unplug(needed);
  pool.step();
  if (replaces) pool.idle(pool.environment.failed_after / 2);
  pool.disks.plug(needed);
  finish(pool, change);
  pool.settle();
  library.require_to_outlive(1);
}

TEST_CASE("adding a disk that dies meanwhile fails") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const DiskChange change = add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false);
  pool.disks.unplug("/disk5");
  CHECK(pool.wait_for(change.job).state == JobState::kFailed);
  CHECK(library.intact());
}

TEST_CASE("a new disk that hangs is refused, and holds up no job", "[threads]") {
  TestPool pool({.execution = Execution::kThreads});
  const std::string fresh = pool.new_disk(64 * kMiB);
  pool.disks.set_faults(fresh, {.hangs = true});
  CHECK(errno_of([&] { add_disk(pool.pool(), {fresh}, false); }) == ETIMEDOUT);
  CHECK(pool.run(JobKind::kScrub).state == JobState::kDone);
  pool.disks.set_faults(fresh, {});
  std::this_thread::sleep_for(2 * pool.environment.stalled_after);  // for the worker that was left behind
  finish(pool, add_disk(pool.pool(), {fresh}, false));
}

TEST_CASE("a job whose cancellation cannot be committed outlives a remount") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const JobId job = start_job(pool.pool(), {.kind = JobKind::kScrub});
  pool.disks.before_call = [](const SimCall& call) {
    if (call.kind == SimCallKind::kWrite) fail(ENOSPC, "full");
  };
  CHECK(errno_of([&] { cancel_job(pool.pool(), job); }) == ENOSPC);
  pool.disks.before_call = nullptr;
  CHECK(pool.health().jobs.size() == 1);
  pool.reopen();
  CHECK(pool.health().jobs.size() == 1);
}

}  // namespace terrace::test
