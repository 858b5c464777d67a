// scheduled-work MEMBER SCHEDULER TASK: opens an unmounted pool with one of three schedulers of reads, and
// prints as JSON how long a task takes.
//
// SCHEDULER is "ours", "ls", or "first" for the first copies always. TASK is "read", for file0, file1 and
// so on at once, or the id of a disk to remove.
#include <atomic>
#include <cstdio>
#include <future>
#include <map>
#include <numeric>
#include <span>
#include <thread>

#include "fs/tree/tree.h"
#include "tiering/disk/posix_disk.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/schedule/split.h"

namespace terrace::test {
namespace {

// What the daemon's own batches are like. The times are when their last read is expected to end, summed.
struct Tally {
  std::atomic<uint64_t> batches = 0;
  std::atomic<uint64_t> requests = 0;
  std::atomic<double> by_ls = 0;
  std::atomic<double> by_ours = 0;
  std::atomic<double> with_splitting = 0;
} tally;

Schedule ours_tallied(std::span<const double> busy, std::span<const ReadRequest> requests) {
  constexpr double kSeekSeconds = 0.005;
  Schedule schedule = schedule_batch(busy, requests);
  ++tally.batches;
  tally.requests += requests.size();
  tally.by_ls += finish_time(busy, requests, schedule_in_order(busy, requests));
  tally.by_ours += finish_time(busy, requests, schedule);
  tally.with_splitting += split_blocks(busy, requests, schedule, kSeekSeconds).finish;
  return schedule;
}

Schedule first_copies(std::span<const double> /*busy*/, std::span<const ReadRequest> requests) {
  Schedule schedule;
  for (const ReadRequest& request : requests) {
    std::vector<uint32_t>& options = schedule.emplace_back(request.needed);
    std::iota(options.begin(), options.end(), 0);
  }
  return schedule;
}

void read_all(Pool& pool) {
  Tree tree(pool);
  std::vector<std::future<void>> readers;
  while (const auto file = tree.lookup(kRootInode, fmt::format("file{}", readers.size()))) {
    readers.push_back(std::async(std::launch::async, [&tree, inode = file->id] {
      std::vector<uint8_t> buffer(kMiB);
      ReadCursor cursor;
      for (uint64_t at = 0; tree.read(inode, at, buffer, cursor) != 0;) at += buffer.size();
    }));
  }
  if (readers.empty()) fail(ENOENT, "the pool has no file0");
  for (std::future<void>& reader : readers) reader.get();
}

void remove_and_wait(Pool& pool, const std::string& disk) {
  const JobId job = remove_disk(pool, find_disk(pool, disk)).job;
  while (true) {
    const std::optional<JobStatus> status = pool.jobs().find(job);
    if (status && status->state == JobState::kDone) return;
    if (!status || status->state != JobState::kRunning) fail(EIO, "the removal has failed");
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
}

void measure(const std::string& member, const std::string& scheduler, const std::string& task) {
  const std::map<std::string, ReadScheduler> schedulers{
      {"ours", ours_tallied}, {"ls", schedule_in_order}, {"first", first_copies}};
  PosixDisks disks;
  const SystemClock clock;
  Random random(1);
  const Environment environment{
      .disks = disks, .clock = clock, .random = random, .schedule_reads = schedulers.at(scheduler)};
  Pool pool(environment, discover(environment, {member}), {.read_only = task == "read"});
  const Duration start = clock.steady();
  task == "read" ? read_all(pool) : remove_and_wait(pool, task);
  fmt::print(
      R"({{"seconds": {}, "batches": {}, "requests": {}, "by_ls": {}, "by_ours": {}, "with_splitting": {}}})",
      seconds_of(clock.steady() - start), tally.batches.load(), tally.requests.load(), tally.by_ls.load(),
      tally.by_ours.load(), tally.with_splitting.load());
  pool.close();
}

}  // namespace
}  // namespace terrace::test

int main(int argc, char** argv) {
  const std::span arguments(argv, static_cast<size_t>(argc));
  try {
    if (arguments.size() != 4) terrace::fail(EINVAL, "usage: scheduled-work MEMBER ours|ls|first read|DISK");
    terrace::test::measure(arguments[1], arguments[2], arguments[3]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
