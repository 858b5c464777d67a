// Users, jobs and failures at the same time, on real threads. CI also runs this under TSan.
#include <fcntl.h>

#include <future>

#include "tests/catch.h"
#include "tests/support/test_pool.h"
#include "tiering/offline/check.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/usage.h"

namespace terrace::test {
namespace {

constexpr Tuning kLowThresholds{.rows_per_transaction = 8,
                                .cached_pages = 12,
                                .cached_inodes = 8,
                                .pages_per_operation = 8,
                                .pages_checkpointed_at_once = 4,
                                .small_catalog_pages = 0,
                                .batch_bytes = 256 * kKiB};
constexpr size_t kLaneBytes = 150 * kKiB + 1;

// Each user has a lane of the one file, which ends in the middle of a block.
void use_lane(TestPool& pool, InodeId file, uint64_t start, uint64_t seed, std::string& bytes) {
  Random random(seed);
  const size_t at = random.below(kLaneBytes);
  const size_t length = 1 + random.below(std::min(kLaneBytes - at, random.below(2) == 0 ? 300 : kLaneBytes));
  if (const uint64_t choice = random.below(8); choice < 2) {
    pool.tree().allocate(file,
                         FALLOC_FL_KEEP_SIZE | (choice == 0 ? FALLOC_FL_PUNCH_HOLE : FALLOC_FL_ZERO_RANGE),
                         start + at, length);
    bytes.replace(at, length, length, '\0');
  } else {
    bytes.replace(at, length, pattern(seed, length));
    pool.tree().write(file, start + at, bytes_of(bytes).subspan(at, length));
  }
  if (random.below(4) == 0) pool.tree().sync(file);
  if (pool.read(file, start, kLaneBytes) != bytes) fail(EIO, "the lane at {} reads wrongly", start);
}

// Each user has a directory, and so knows what every read must give.
void use_directory(TestPool& pool, const std::string& directory, uint64_t seed,
                   std::map<std::string, std::string>& files) {
  Random random(seed);
  const std::string name = fmt::format("{}/{}", directory, random.below(6));
  std::string& bytes = files[name];
  const size_t at = random.below(bytes.size() + 1) % (600 * kKiB);
  const std::string fresh = pattern(seed, 1 + random.below(200 * kKiB));
  const InodeId inode = pool.write(name, fresh, at);
  bytes.resize(std::max(bytes.size(), at + fresh.size()));
  bytes.replace(at, fresh.size(), fresh);
  if (random.below(3) == 0) pool.tree().sync(inode);
  if (random.below(8) == 0) {
    bytes.resize(random.below(bytes.size()));
    pool.tree().change(inode, {.size = bytes.size()});
  }
  if (const std::string other = fmt::format("{}/{}", directory, random.below(40));
      other != name && files.contains(other)) {
    pool.rename(name, other);
    files[other] = files.extract(name).mapped();
  }
  for (const auto& [path, contents] : files) {
    if (random.below(3) == 0 && pool.read(path) != contents) fail(EIO, "{} reads wrongly", path);
  }
}

}  // namespace

TEST_CASE("users see no error and no wrong byte while tiers churn and disks come and go", "[threads]") {
  TestPool pool(
      {.hot_size = 2 * kMiB, .execution = Execution::kThreads, .tuning = GENERATE(Tuning(), kLowThresholds)});
  std::atomic<bool> done = false;
  std::vector<std::map<std::string, std::string>> files(4);
  std::vector<std::future<void>> users;
  for (size_t user = 0; user < files.size(); ++user) {
    pool.make_directory(std::to_string(user));
    users.push_back(std::async(std::launch::async, [&, user] {
      for (uint64_t round = 0; !done || round < 50; ++round)
        use_directory(pool, std::to_string(user), mix(user, round), files[user]);
    }));
  }
  users.push_back(std::async(std::launch::async, [&] {
    for (; !done; pool.step()) {
      pool.health();
      gather_stats(pool.pool());
    }
  }));
  const auto finish = [&](const DiskChange& change) {
    CHECK(pool.wait_for(change.job).state == JobState::kDone);
  };
  CHECK_NOTHROW([&] {
    for (const JobKind kind : {JobKind::kDemote, JobKind::kScrub, JobKind::kDestage}) pool.run(kind);
    finish(add_disk(pool.pool(), {pool.new_disk(64 * kMiB)}, false));
    finish(remove_disk(pool.pool(), DiskId{1}));
    pool.disks.unplug("/disk2");
    finish(replace_disk(pool.pool(), DiskId{2}, pool.new_disk(64 * kMiB), {}, false));
    pool.run(JobKind::kRestripe);
  }());
  done = true;
  for (std::future<void>& user : users) CHECK_NOTHROW(user.get());

  for (const DiskHealth& disk : pool.health().disks) CHECK(disk.read_errors + disk.checksum_errors == 0);
  pool.close();
  const CheckReport report = check_pool(pool.environment, pool.discover(), {.read_data = true});
  CAPTURE(report.problems);
  CHECK(report.sound());
  pool.open();
  for (const auto& directory : files) {
    for (const auto& [path, contents] : directory) CHECK((pool.read(path) == contents));
  }
}

TEST_CASE(
    "users who write, punch, truncate, sync and rename one file while it moves each find their own bytes",
    "[threads]") {
  TestPool pool({.hot_size = 512 * kKiB,
                 .execution = Execution::kThreads,
                 .tuning = GENERATE(Tuning(), kLowThresholds)});
  std::vector<std::string> lanes(3, std::string(kLaneBytes, '\0'));
  // The lanes cross from one object into the next.
  const uint64_t start = kObjectBytes - kLaneBytes * 3 / 2;
  const uint64_t end = start + lanes.size() * kLaneBytes;
  const InodeId file = pool.write("file", "");
  pool.tree().change(file, {.size = end});
  std::atomic<bool> done = false;
  std::vector<std::future<void>> users;
  const auto keep_doing = [&](const std::function<void(uint64_t round)>& act) {
    users.push_back(std::async(std::launch::async, [&done, act] {
      for (uint64_t round = 0; !done || round < 100; ++round) act(round);
    }));
  };
  for (size_t lane = 0; lane < lanes.size(); ++lane)
    keep_doing([&, lane](uint64_t round) {
      use_lane(pool, file, start + lane * kLaneBytes, mix(lane, round), lanes[lane]);
    });
  keep_doing([&](uint64_t round) {
    const std::string tail = pattern(round, 5000);
    pool.tree().write(file, std::nullopt, bytes_of(tail));
    pool.tree().forget(pool.tree().link(file, kRootInode, "link").id, 1);
    pool.write("other", "x");
    pool.rename("link", "other");
    pool.remove("other");
    if (pool.read(file, end) != tail) fail(EIO, "the tail reads wrongly");
    pool.tree().change(file, {.size = end});
  });
  CHECK_NOTHROW([&] {
    for (int round = 0; round < 3; ++round) {
      for (const JobKind kind : {JobKind::kDestage, JobKind::kScrub, JobKind::kDemote, JobKind::kPromote})
        pool.run(kind);
    }
  }());
  done = true;
  for (std::future<void>& user : users) CHECK_NOTHROW(user.get());
  pool.close();
  const CheckReport report = check_pool(pool.environment, pool.discover(), {.read_data = true});
  CAPTURE(report.problems);
  CHECK(report.sound());
  pool.open();
  CHECK((pool.read(file, start) == lanes[0] + lanes[1] + lanes[2]));
}

}  // namespace terrace::test
