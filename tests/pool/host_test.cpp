// The host's trouble is never blamed on a disk, and never reported as lost data.
#include <sys/stat.h>

#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"

namespace terrace::test {
namespace {

// Enough for a catalog of many pages, which are all cold after the next mount.
void make_many_names(TestPool& pool) {
  pool.make_directory("many");
  for (int i = 0; i < 1500; ++i) pool.make(fmt::format("many/{:0>100}", i), S_IFREG | 0644);
  pool.reopen();
}

bool reads_catalog(const SimCall& call) {
  return call.kind == SimCallKind::kRead && call.name == kReplicaFile;
}

void require_no_blame(TestPool& pool, Library& library) {
  pool.disks.before_call = nullptr;
  pool.idle(std::chrono::minutes(11));
  pool.settle();
  CHECK(errors_counted(pool) == 0);
  require_no_findings(pool);
  CHECK(library.intact());
  pool.close();
  CHECK(check_pool(pool.environment, pool.discover(), {.read_data = true}).sound());
}

}  // namespace

TEST_CASE("a passing lack of descriptors fails no call") {
  const int code = GENERATE(EMFILE, ENFILE);
  TestPool pool;
  Library library(pool);
  Random dice(code);
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == SimCallKind::kOther && call.name.starts_with("shards/") && dice.below(8) == 0)
      fail(code, "no descriptor");
  };
  library.add_some_of_each();
  pool.run(JobKind::kScrub);
  CHECK(library.intact());
  require_no_blame(pool, library);
}

TEST_CASE("a lasting shortage fails calls with its reason, and harms nothing") {
  const int code = GENERATE(EMFILE, ENOMEM, EAGAIN, EFBIG);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  configure(pool, Setting::kHealAfter, "0");
  const JobId scrub = start_job(pool.pool(), {.kind = JobKind::kScrub});
  const std::vector<size_t> replicas = disks_with_replica(pool);
  pool.disks.before_call = [&](const SimCall& call) {
    if (code != EFBIG || call.kind == SimCallKind::kWrite) fail(code, "the host is short");
  };
  library.add("new", kMiB);
  CHECK(errno_of([&] { pool.sync(); }) != 0);
  library.unreadable();
  for (int steps = 0; steps < 40; ++steps, pool.clock.advance(std::chrono::seconds(1))) {
    pool.pool().watch_members();
    errno_of([&] { pool.pool().flush(); });
    errno_of([&] { pool.pool().scheduler().step(); });
  }
  const Health health = pool.health();
  CHECK(health.state == PoolState::kDegraded);
  CHECK(mentions(health.findings.front().problem, "the host is short"));
  CHECK(health.damaged.paths.empty());
  for (const DiskHealth& disk : health.disks) CHECK(disk.state == "online");

  pool.disks.before_call = nullptr;
  pool.wait_for(scrub);
  pool.run(JobKind::kScrub);
  CHECK(disks_with_replica(pool) == replicas);
  require_no_blame(pool, library);
}

TEST_CASE("a member that we may not use is not rebuilt, and returns with the permission") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  configure(pool, Setting::kHealAfter, "0");
  pool.disks.before_call = [](const SimCall& call) {
    if (call.disk == "/disk2") fail(EACCES, "Permission denied");
  };
  library.add("new", kMiB);
  pool.idle(std::chrono::seconds(10));
  CHECK(mentions(finding_about(pool, "lack of permission").command, "chown -R"));
  CHECK(pool.pool().jobs().ended().size() == 2);  // those that filled the tiers
  CHECK(library.intact());
  require_no_blame(pool, library);
}

TEST_CASE("check gives no verdict on what the host keeps it from reading") {
  const int code = GENERATE(EACCES, EMFILE, ENOMEM);
  const std::string prefix = GENERATE(as<std::string>{}, "terrace.label", "catalog/catalog.db", "shards/");
  const bool read_data = GENERATE(false, true);
  TestPool pool;
  Library(pool).add_some_of_each();
  pool.close();
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.disk != "/disk4" && call.name.starts_with(prefix)) fail(code, "the host's trouble");
  };
  CHECK(errno_of([&] { check_pool(pool.environment, pool.discover(), {.read_data = read_data}); }) == code);
}

TEST_CASE("a catalog read that fails before a change leaves the pool writable") {
  TestPool pool;
  make_many_names(pool);
  pool.write("uncommitted", "text");
  pool.disks.before_call = [](const SimCall& call) {
    if (reads_catalog(call)) fail(EIO, "a bad read");
  };
  CHECK(errno_of([&] { pool.list("many"); }) == EIO);
  pool.disks.before_call = nullptr;
  CHECK(pool.list("many").size() == 1500);
  pool.write("later", "text");
  pool.sync();
  pool.crash();
  CHECK(check_pool(pool.environment, pool.discover(), {}).sound());
  pool.open();
  CHECK(pool.read("uncommitted") + pool.read("later") == "texttext");
}

TEST_CASE("whichever catalog read fails for a while, the pool stays writable and sound") {
  const int code = GENERATE(EIO, ENOMEM);
  TestPool pool;
  make_many_names(pool);
  int first_failure = 0;
  for (bool struck = true; struck; first_failure += 2) {
    CAPTURE(first_failure);
    int reads = 0;
    pool.disks.before_call = [&](const SimCall& call) {
      if (reads_catalog(call) && reads++ >= first_failure && reads <= first_failure + 80)
        fail(code, "a bad read");
    };
    errno_of([&] {
      pool.make_directory(fmt::format("new{}", first_failure));
      pool.remove(fmt::format("many/{:0>100}", 700 + first_failure));
      pool.sync();
    });
    struck = reads > first_failure;
    pool.disks.before_call = nullptr;
    REQUIRE(pool.catalog().writable());
    pool.reopen();
  }
  CHECK(first_failure > 6);
  pool.close();
  CHECK(check_pool(pool.environment, pool.discover(), {}).sound());
}

TEST_CASE("a pool whose disks all leave and return takes changes again") {
  TestPool pool;
  make_many_names(pool);
  pool.write("uncommitted", "text");
  for (const std::string& path : pool.paths()) pool.disks.unplug(path);
  pool.pool().watch_members();
  CHECK(errno_of([&] { pool.list("many"); }) == EIO);
  CHECK(errno_of([&] { pool.sync(); }) != 0);
  CHECK(pool.health().state == PoolState::kDamaged);
  for (const std::string& path : pool.paths()) pool.disks.plug(path);
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(pool.read("uncommitted") == "text");
}

TEST_CASE("a clock that jumps neither hastens a rebuild nor puts it off") {
  const auto jump = std::chrono::hours(GENERATE(-24 * 365, 24 * 365));
  const bool remounts = GENERATE(false, true);
  TestPool pool;
  Library(pool).add_some_of_each();
  pool.disks.unplug("/disk2");
  pool.idle(std::chrono::minutes(1));
  pool.clock.set_wall_by(jump);
  // Across a mount, a later time cannot be told from a long absence.
  if (remounts && jump.count() < 0) pool.reopen();
  pool.idle(std::chrono::minutes(30));
  CHECK_FALSE(disk_health(pool, 2).record.vacated);
  pool.idle(std::chrono::minutes(40));
  CHECK(disk_health(pool, 2).record.vacated);
}

TEST_CASE("one replica that we may not read does not keep the pool down") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  const std::string denied = TestPool::disk(disks_with_replica(pool).front());
  pool.close();
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.disk == denied && call.name == kReplicaFile) fail(EACCES, "Permission denied");
  };
  pool.open();
  CHECK(library.intact());
  require_no_blame(pool, library);
}

}  // namespace terrace::test
