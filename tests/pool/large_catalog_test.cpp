// What only a large or cold catalog does, with the thresholds set so low that a small one does it too.
#include <sys/stat.h>

#include <thread>

#include "tests/pool/helpers.h"
#include "tiering/offline/check.h"
#include "tiering/offline/private_catalog.h"

namespace terrace::test {
namespace {

constexpr Tuning kAsIfLarge{.cached_pages = 1,
                            .cached_inodes = 1,
                            .pages_per_operation = 8,
                            .pages_checkpointed_at_once = 4,
                            .small_catalog_pages = 0};

void add_names(TestPool& pool, size_t count, const std::string& prefix = "") {
  for (size_t i = 0; i < count; ++i) pool.make(fmt::format("{}{:0100}", prefix, i), S_IFREG | 0644);
  pool.sync();
}

// The calls of one kind that the work makes on a file.
std::vector<SimCall> calls_during(TestPool& pool, SimCallKind kind, const std::string& name,
                                  const std::function<void()>& work) {
  std::vector<SimCall> calls;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == kind && call.name == name) calls.push_back(call);
  };
  const AtExit unhook([&] { pool.disks.before_call = nullptr; });
  work();
  return calls;
}

uint64_t size_on_disk(TestPool& pool, const std::string& disk, const std::string& name) {
  const SimNodePtr node = pool.disks.inspect(disk).names.find(name);
  return node ? node->size() : 0;
}

}  // namespace

TEST_CASE("once the replicas have been compared, a page is read from one of them") {
  TestPool pool({.tuning = kAsIfLarge});
  add_names(pool, 500);
  pool.reopen();
  const auto reads_of_a_lookup = [&] {
    std::map<uint64_t, std::set<std::string>> disks_by_page;
    for (const SimCall& call : calls_during(pool, SimCallKind::kRead, kReplicaFile,
                                            [&] { pool.find(fmt::format("{:0100}", 250)); }))
      disks_by_page[call.offset].insert(call.disk);
    size_t most = 0;
    for (const auto& entry : disks_by_page) most = std::max(most, entry.second.size());
    return most;
  };
  CHECK(reads_of_a_lookup() == 2);
  pool.settle();
  CHECK(reads_of_a_lookup() == 1);
}

TEST_CASE("a replica that has lost writes gives no old page, although it alone is asked") {
  for (const size_t liar : {0, 1}) {
    TestPool pool({.tuning = kAsIfLarge});
    add_names(pool, 300);
    pool.reopen();
    pool.settle();
    const std::string disk = TestPool::disk(disks_with_replica(pool).at(liar));
    const SimNode old = *pool.disks.inspect(disk).names.find(kReplicaFile);
    const std::vector<std::string> names = pool.list("");
    for (const std::string& name : names) pool.tree().change(pool.find(name), {.uid = 7});
    pool.sync();
    pool.catalog().replicas().checkpoint_in_new_epoch();
    pool.disks.tamper(disk, [&](SimDevice& device) { *device.names.find(kReplicaFile) = old; });
    CHECK(std::ranges::all_of(
        names, [&](const std::string& name) { return pool.tree().attributes(pool.find(name)).uid == 7; }));
  }
}

TEST_CASE("after a mount, a replica that is merely busy is waited for, since the other may have lost writes",
          "[threads]") {
  TestPool pool({.execution = Execution::kThreads});
  pool.environment.stalled_after = std::chrono::seconds(15);
  const InodeId file = pool.write("file", "");
  const std::vector<size_t> replicas = disks_with_replica(pool);
  pool.close();
  const SimNode old = *pool.disks.inspect(TestPool::disk(replicas[0])).names.find(kReplicaFile);
  pool.open();
  pool.tree().change(file, {.uid = 7});
  pool.close();
  pool.disks.tamper(TestPool::disk(replicas[0]),
                    [&](SimDevice& device) { *device.names.find(kReplicaFile) = old; });

  std::atomic<bool> is_busy = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (is_busy && call.kind == SimCallKind::kRead && call.disk == TestPool::disk(replicas[1]))
      std::this_thread::sleep_for(std::chrono::milliseconds(400));
  };
  {
    const Members members(pool.environment, pool.discover());
    PrivateCatalog catalog(members, recover_catalog(members));
    is_busy = true;
    CHECK(catalog.tables().inodes().get(file).uid == 7);
  }
  pool.disks.before_call = nullptr;
}

TEST_CASE("a transaction that waits for a page holds nobody up, and is undone if the page cannot be read") {
  TestPool pool({.tuning = kAsIfLarge});
  add_names(pool, 300);
  pool.reopen();
  size_t names = 300;
  size_t failures = 0;
  for (int first_failure = 0; names == 300; ++first_failure) {
    int reads = 0;
    pool.disks.before_call = [&](const SimCall& call) {
      if (call.kind != SimCallKind::kRead || call.name != kReplicaFile) return;
      CHECK(gather_stats(pool.pool()).inodes == 301);
      if (reads++ >= first_failure) fail(EIO, "a bad sector");
    };
    const int error = errno_of([&] { pool.make_directory("new"); });
    pool.disks.before_call = nullptr;
    (error == 0 ? names : failures) += 1;
    REQUIRE(pool.catalog().writable());
    REQUIRE(pool.list("").size() == names);
    pool.reopen();
  }
  CHECK(failures > 3);
  pool.close();
  CHECK(check_pool(pool.environment, pool.discover(), {}).sound());
}

TEST_CASE("the catalog is read in order once users wait for its pages, and not before") {
  TestPool pool({.tuning = kAsIfLarge});
  add_names(pool, 500);
  pool.reopen();
  pool.settle();
  const auto reads_ahead = [&] {
    return calls_during(pool, SimCallKind::kRead, kReplicaFile,
                        [&] {
                          while (pool.pool().keep_pages()) {
                          }
                        })
        .size();
  };
  pool.list("");
  CHECK(reads_ahead() == 0);
  pool.disks.before_call = [&](const SimCall&) { pool.clock.advance(std::chrono::milliseconds(8)); };
  for (size_t i = 0; i < 20; ++i) pool.find(fmt::format("{:0100}", i * 23));
  const size_t reads = reads_ahead();
  CHECK(reads > 0);
  CHECK(reads <= pool.catalog().pages().committed_pages() / kAsIfLarge.pages_per_operation);
}

TEST_CASE("a large checkpoint goes in short operations, with commits in between") {
  TestPool pool({.sizes = equal_disks(3), .tuning = kAsIfLarge});
  add_names(pool, 1000);
  size_t steps = 0;
  for (bool more = true; more; ++steps) {
    const uint64_t written = total_traffic(pool).bytes_written;
    more = pool.pool().keep_pages();
    CHECK(total_traffic(pool).bytes_written - written <= 2 * 2 * kAsIfLarge.pages_per_operation * kPageBytes);
    if (steps == 3) pool.tree().sync(pool.write("meanwhile", "kept"));
  }
  CHECK(steps > 10);
  pool.crash();
  pool.open();
  CHECK(pool.list("").size() == 1001);
  CHECK(pool.read("meanwhile") == "kept");
  CHECK(size_on_disk(pool, TestPool::disk(disks_with_replica(pool).front()), kWalFile) <=
        2 * log_limit(pool.members()));
}

TEST_CASE("a large catalog's salvage copies get only the pages that have changed") {
  TestPool pool({.tuning = kAsIfLarge});
  add_names(pool, 3000);
  pool.idle(std::chrono::hours(7));
  REQUIRE(size_on_disk(pool, "/disk4", kSalvageFile) == pool.catalog().bytes());
  REQUIRE(size_on_disk(pool, "/disk4", kSalvageLogFile) == 0);
  pool.make_directory("later");
  const uint64_t written = pool.disks.inspect("/disk4").traffic.bytes_written;
  pool.idle(std::chrono::hours(7));
  CHECK(pool.disks.inspect("/disk4").traffic.bytes_written - written < pool.catalog().bytes() / 8);
  pool.crash();

  const auto salvages_the_later_name = [&] {
    const Members members(pool.environment, pool.discover());
    for (const RecoveredCatalog& found : find_old_catalogs(members)) {
      if (found.file != kSalvageFile ||
          std::ranges::count(found.replicas, members.find(DiskId{4}), &RecoveredReplica::member) == 0)
        continue;
      PrivateCatalog catalog(members, found);
      CHECK(catalog.verify_pages() == 0);
      return catalog.tables().entries().find(kRootInode, "later").has_value();
    }
    throw Error(ENOENT, "disk 4 has no salvage copy");
  };
  const auto check = [&] { return check_pool(pool.environment, pool.discover(), {.read_data = true}); };
  CHECK(salvages_the_later_name());
  CHECK(check().stray_files == 0);
  zero_block(pool, 4, kSalvageLogFile, 1);
  CHECK_FALSE(salvages_the_later_name());
  CHECK(std::ranges::any_of(check().notes,
                            [](const std::string& note) { return mentions(note, "its log is damaged"); }));
}

TEST_CASE("a broken invariant stops writing and says why, and what was synced is kept") {
  TestPool pool;
  pool.write("file", "kept");
  pool.sync();
  const auto break_a_rule = [&](Transaction& txn) {
    txn.entries().remove(txn.entries().find(kRootInode, "file").value());
    pool.members().all().front()->read(Lane::kRead, 0, [](Volume&) {});
  };
  CHECK(errno_of([&] { pool.catalog().transact(break_a_rule); }) == EIO);
  CHECK(errno_of([&] { pool.write("other", "x"); }) == EROFS);
  CHECK(pool.read("file") == "kept");
  CHECK(finding_about(pool, "a transaction has tried to use a disk").severity == PoolState::kDamaged);
  pool.crash();
  pool.open();
  CHECK(pool.read("file") == "kept");
  require_no_findings(pool);
}

}  // namespace terrace::test
