// The host's hint lets a pool come up with too few labels, and never with stale ones.
#include "tests/pool/helpers.h"

namespace terrace::test {

TEST_CASE("two mirrored disks come up with either one dead, and take it back later") {
  const std::string dead = GENERATE(as<std::string>{}, "/disk1", "/disk2");
  const bool crashes = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(2), .keeps_hint = true});
  Library library(pool);
  library.add_some_of_each();
  crashes ? pool.crash() : pool.close();
  pool.disks.unplug(dead);
  pool.open();
  library.add("alone", kMiB);
  pool.reopen();
  CHECK(library.intact());
  pool.disks.plug(dead);
  pool.settle();
  CHECK(pool.health().state == PoolState::kHealthy);
  library.require_to_outlive(1);
}

TEST_CASE("four disks come up with one dead, although a file has redundancy 3") {
  TestPool pool({.keeps_hint = true});
  set_policy(pool.pool(), pool.write("precious", "text"), {.redundancy = 3U});
  pool.settle();
  pool.close();
  pool.disks.unplug("/disk3");
  pool.open();
  CHECK(pool.catalog().writable());
  CHECK(pool.read("precious") == "text");
}

TEST_CASE("a disk that missed an acknowledged write never comes up alone, wherever the power fails") {
  int refusals = 0;
  for (uint64_t changes = 0, cut = 1; cut != 0; ++changes) {
    CAPTURE(changes);
    TestPool pool({.sizes = equal_disks(2, 24 * kMiB), .seed = changes + 1, .keeps_hint = true});
    pool.disks.unplug("/disk2");
    pool.pool().watch_members();
    pool.disks.cut_power_in(changes);
    const bool synced = errno_of([&] { pool.tree().sync(pool.write("new", "text")); }) == 0;
    cut = pool.disks.has_power() ? 0 : 1;
    pool.crash();
    pool.disks.unplug("/disk1");
    pool.disks.plug("/disk2");
    const std::string refusal = message_of([&] { pool.open(); });
    refusals += refusal.empty() ? 0 : 1;
    if (synced && cut == 0) CHECK(mentions(refusal, "have missed writes"));
    // Whatever the hint says by then, the disk that was written comes up.
    if (pool.is_open()) continue;
    pool.disks.unplug("/disk2");
    pool.disks.plug("/disk1");
    pool.open();
  }
  CHECK(refusals > 0);
}

TEST_CASE("a pool does without its hint") {
  TestPool pool({.sizes = equal_disks(2), .keeps_hint = true});
  const std::string hint = pool.disks.inspect(kHostDisk).names.all().begin()->first;
  SECTION("that cannot be written: the old one goes, and a new one follows") {
    pool.disks.set_faults(kHostDisk, {.foreign_bytes = kMiB});
    pool.disks.unplug("/disk2");
    pool.write("new", "text");
    pool.settle();
    CHECK_FALSE(pool.disks.inspect(kHostDisk).names.find(hint));
    pool.disks.set_faults(kHostDisk, {});
    pool.idle(std::chrono::seconds(11));
    pool.crash();
    pool.open();
    CHECK(pool.read("new") == "text");
  }
  SECTION("that is damaged") {
    pool.close();
    pool.disks.tamper(kHostDisk,
                      [&](SimDevice& device) { device.names.find(hint)->write(16, bytes_of("\1")); });
    pool.disks.unplug("/disk2");
    CHECK(mentions(message_of([&] { pool.open(); }), "-o degraded"));
    pool.disks.plug("/disk2");
    pool.open();
    CHECK(pool.health().state == PoolState::kHealthy);
  }
}

TEST_CASE("a pool and its copy each have their own hint") {
  TestPool pool({.sizes = equal_disks(2), .keeps_hint = true});
  pool.close();
  pool.disks.copy("/disk1", "/copy1");
  pool.disks.copy("/disk2", "/copy2");
  pool.open();
  for (int mounts = 0; mounts < 5; ++mounts) pool.reopen();
  pool.disks.unplug("/disk2");
  pool.write("new", "text");
  pool.settle();
  pool.close();
  pool.open({}, {"/copy1", "/copy2"});
  pool.close();
  pool.open();
  pool.close();
  pool.disks.unplug("/copy2");
  pool.open({}, {"/copy1"});
  pool.close();
  pool.disks.unplug("/disk1");
  pool.disks.plug("/disk2");
  CHECK(errno_of([&] { pool.open(); }) == ENXIO);
}

}  // namespace terrace::test
