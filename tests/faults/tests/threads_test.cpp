// Users, jobs and failures at the same time, on real threads. CI also runs this under TSan.
#include <future>

#include "tests/catch.h"
#include "tests/support/test_pool.h"
#include "tiering/offline/check.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/usage.h"

namespace terrace::test {
namespace {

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
  TestPool pool({.hot_size = 2 * kMiB, .execution = Execution::kThreads});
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

}  // namespace terrace::test
