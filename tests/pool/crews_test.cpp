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

}  // namespace terrace::test
