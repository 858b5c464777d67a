// Background work of different kinds at the same time.
#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("a scrub waits while a disk is being replaced, and then goes on") {
  TestPool pool({.tuning = {.batch_bytes = 64 * kKiB}});
  Library library(pool);
  library.add_some_of_each();
  pool.disks.unplug("/disk3");
  const JobId scrub = start_job(pool.pool(), {.kind = JobKind::kScrub});
  const DiskChange replacement = replace_disk(pool.pool(), DiskId{3}, pool.new_disk(64 * kMiB), {}, false);
  pool.step();
  CHECK(mentions(pool.pool().jobs().find(scrub)->message, "it waits while data is moved off a disk"));
  finish(pool, replacement);
  CHECK(pool.pool().jobs().find(scrub)->record.done_bytes == 0);
  CHECK(pool.wait_for(scrub).state == JobState::kDone);
}

TEST_CASE("while a job's step hangs, writers get their room and the other crews work", "[threads]") {
  TestPool pool({.hot_size = kMiB, .execution = Execution::kThreads});
  Library library(pool);
  const AtExit hanging = pool.pool().turns().take(Task::kScrubJob);
  const AtExit also_hanging = pool.pool().turns().take(Task::kShardJob);
  for (int i = 0; i < 40; ++i) library.add(std::to_string(i), 100 * kKiB);
  pool.sync();
  CHECK(gather_stats(pool.pool()).hot_used_bytes < 2 * kMiB);
  pool.run(JobKind::kDemote);
  CHECK(where(pool).coded_bytes == library.bytes());
  CHECK(library.intact());
}

TEST_CASE("a move that was planned before a policy rose leaves alone the bytes that have the new parity") {
  TestPool pool({.tuning = {.batch_bytes = 256 * kKiB}});
  const InodeId file = pool.write("file", pattern(1, 1200 * kKiB));
  pool.settle();
  bool is_overtaken = false;
  with_parts(pool, [&](Wiring& parts) {
    const ObjectId id =
        parts.catalog.transact([&](Transaction& txn) { return txn.objects().find(file, 0)->id; });
    pool.disks.before_call = [&](const SimCall& call) {
      if (!call.name.starts_with("shards/") || std::exchange(is_overtaken, true)) return;
      parts.catalog.change_roster([](Roster& roster) { roster.redundancy = 2; });
      parts.catalog.transact([&](Transaction& txn) { txn.policies().set_own(file, {2}); });
      parts.writer.write(file, 1100 * kKiB, bytes_of(pattern(2, 100 * kKiB)), nullptr, {});
      parts.syncer.sync_file(file);
    };
    parts.mover.move({{id}}, Repacking(Tier::kCoded));
    pool.disks.before_call = nullptr;
    CHECK(sources_of(parts.catalog, id).back().primary.stripe->geometry.m == 2);
  });
  CHECK(is_overtaken);
}

TEST_CASE("a change that was short of room looks again when the remedies find nothing to do") {
  TestPool pool;
  pool.settle();
  Gate& gate = pool.pool().file_access().gate;
  bool is_short = true;
  CHECK_NOTHROW(gate.change(Growth::kNames, [&](Transaction&) {
    if (std::exchange(is_short, false)) gate.make_room(Shortage::kSpace, "the pool is full");
  }));
}

TEST_CASE("a move ends early when the pool closes, and keeps what it has done") {
  TestPool pool({.tuning = {.batch_bytes = 256 * kKiB}});
  Library library(pool);
  library.add("file", 2 * kMiB);
  const InodeId file = pool.find("file");
  with_parts(pool, [&](Wiring& parts) {
    const ObjectId id =
        parts.catalog.transact([&](Transaction& txn) { return txn.objects().find(file, 0)->id; });
    pool.disks.before_call = [&](const SimCall& call) {
      parts.stopping = parts.stopping || call.kind == SimCallKind::kWrite;
    };
    CHECK(errno_of([&] { parts.mover.move({{id}}, Repacking(Tier::kCoded)); }) == ECANCELED);
    pool.disks.before_call = nullptr;
  });
  CHECK(where(pool).coded_bytes == 256 * kKiB);
  CHECK(library.intact());
}

}  // namespace terrace::test
