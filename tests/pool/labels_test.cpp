// Labels: which directories are members, and which history is the newest.
#include "codec/checksum.h"
#include "tests/pool/helpers.h"
#include "tiering/disk/label_files.h"

namespace terrace::test {

TEST_CASE("members are known by label when two swap paths") {
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.close();
  pool.disks.unplug("/disk1");
  pool.disks.unplug("/disk3");
  pool.disks.plug("/disk1", "/disk3");
  pool.disks.plug("/disk3", "/disk1");
  CHECK(terrace::discover(pool.environment, {"/disk4"}).present.size() == 4);
  pool.open();
  CHECK(pool.health().state == PoolState::kHealthy);
  CHECK(disk_health(pool, 1).record.path == "/disk3");
  CHECK(library.intact());
}

TEST_CASE("two members that return at each other's paths are taken back") {
  TestPool pool({.redundancy = 2});
  for (const char* path : {"/disk1", "/disk3"}) pool.disks.unplug(path);
  pool.settle();
  pool.disks.plug("/disk1", "/disk3");
  pool.disks.plug("/disk3", "/disk1");
  pool.idle(std::chrono::seconds(1));
  CHECK(pool.health().state == PoolState::kHealthy);
}

TEST_CASE("a directory that was given another member's label does not stand in for it") {
  const bool both_files = GENERATE(false, true);
  TestPool pool;
  Library library(pool);
  library.add_some_of_each();
  pool.close();
  const SimNames other = pool.disks.inspect("/disk2").names;
  pool.disks.tamper("/disk1", [&](SimDevice& device) {
    device.names.change("", kSettledLabelFile, other.find(kSettledLabelFile));
    if (both_files) device.names.change("", kProposedLabelFile, other.find(kProposedLabelFile));
  });
  const uint64_t changes = pool.disks.inspect("/disk1").traffic.changes;
  pool.open();
  pool.settle();
  CHECK(disk_health(pool, 1).state == "missing");
  CHECK(disk_health(pool, 2).record.path == "/disk2");
  CHECK(pool.disks.inspect("/disk1").traffic.changes == changes);
  CHECK(library.intact());
}

TEST_CASE("two halves that were each mounted alone are refused together, and both are kept") {
  TestPool pool({.sizes = equal_disks(2)});
  pool.write("shared", "both");
  pool.close();
  const auto alone = [&](const std::string& away, const std::function<void()>& use) {
    pool.disks.unplug(away);
    CHECK(mentions(message_of([&] { pool.open(); }), "-o degraded"));
    pool.open({.degraded = true});
    use();
    pool.settle();
    pool.close();
    pool.disks.plug(away);
  };
  alone("/disk1", [&] { pool.write("two", "2"); });
  alone("/disk2", [&] { pool.write("one", "1"); });
  // Or an export without labels could take one half's blocks for the other's.
  std::map<std::string, int> stripes;
  for (const size_t disk : {1, 2}) {
    tamper_with(pool, disk, "shards/", [&](SimDevice&, const std::string& name, SimNode&) {
      ++stripes[name.substr(0, name.find('.'))];
    });
  }
  CHECK(stripes.size() == 3);
  const uint64_t changes = total_traffic(pool).changes;
  CHECK(mentions(message_of([&] { pool.open({.degraded = true}); }), "diverged"));
  CHECK(total_traffic(pool).changes == changes);
  alone("/disk1", [&] { CHECK(pool.read("two") + pool.read("shared") == "2both"); });
  alone("/disk2", [&] { CHECK(pool.read("one") + pool.read("shared") == "1both"); });
}

TEST_CASE("a power cut in a degraded mount does not part the members that it had") {
  bool was_cut = true;
  for (uint64_t changes = 0; was_cut && changes < 16; ++changes) {
    TestPool pool({.sizes = equal_disks(3), .redundancy = 2});
    pool.close();
    pool.disks.unplug("/disk3");
    pool.disks.cut_power_in(changes);
    errno_of([&] { pool.open({.degraded = true}); });
    was_cut = !pool.disks.has_power();
    pool.crash();
    pool.disks.unplug("/disk1");
    pool.open({.degraded = true});
    pool.close();
    pool.disks.plug("/disk1");
    CHECK(message_of([&] { pool.discover(); }).empty());
  }
}

TEST_CASE("a lone replica that is older than the labels is refused") {
  TestPool pool({.redundancy = 0});
  const std::string holder = TestPool::disk(disks_with_replica(pool).front());
  pool.close();
  const SimNames backup = pool.disks.inspect(holder).names;
  pool.open();
  pool.write("newer", pattern(1, kMiB));
  pool.close();
  pool.disks.tamper(holder, [&](SimDevice& device) { device.names = backup; });
  const uint64_t changes = total_traffic(pool).changes;
  CHECK(errno_of([&] { pool.open(); }) == EIO);
  CHECK(total_traffic(pool).changes == changes);
}

TEST_CASE("a label of a later release refuses its own pool, and no other") {
  const size_t changed_byte = GENERATE(8, 16);  // of the format version, and of the features
  const bool of_this_pool = GENERATE(true, false);
  TestPool pool;
  pool.close();
  const auto disk = pool.disks.open("/disk2");
  Label label = read_labels(*disk)->label();
  label.roster.pool += of_this_pool ? 0 : 1;
  std::vector<uint8_t> bytes = encode_label(label);
  bytes.resize(bytes.size() - sizeof(uint64_t));
  ++bytes.at(changed_byte);
  ByteWriter later;
  later.raw(bytes);
  later.u64(checksum(0, bytes));
  for (const char* name : {kProposedLabelFile, kSettledLabelFile})
    disk->open(name, Access::kWrite, Caching::kBuffered)->write(0, later.bytes());

  const auto from = [&](const std::string& path) { return terrace::discover(pool.environment, {path}); };
  CHECK(mentions(message_of([&] { from("/disk2"); }), "install a newer Terrace"));
  if (of_this_pool) {
    CHECK(errno_of([&] { from("/disk1"); }) == ENOTSUP);
  } else {
    CHECK(from("/disk1").absent.at(DiskId{2}) == "a disk of another pool is at its path");
  }
}

TEST_CASE("a label file that can be read only the second time does not make the pool seem in use") {
  const std::string flaky = GENERATE(as<std::string>{}, kProposedLabelFile, kSettledLabelFile);
  TestPool pool;
  pool.close();
  const auto disk = pool.disks.open("/disk2");
  Label older = read_labels(*disk)->label();
  --older.roster.epoch;
  write_label(*disk, flaky == kSettledLabelFile ? kProposedLabelFile : kSettledLabelFile, older);
  pool.disks.before_call = [flaky, failures = 3](const SimCall& call) mutable {
    if (call.disk == "/disk2" && call.name == flaky && failures-- > 0) fail(EIO, "a bad read");
  };
  CHECK(pool.discover().present.size() == 4);
}

TEST_CASE("what a former member only proposed does not count as another history") {
  const bool settled = GENERATE(false, true);
  TestPool pool({.sizes = equal_disks(2)});
  pool.close();
  Label former{DiskId{8}, pool.discover().roster};
  former.roster.next_member = 10;
  former.roster.members.at(0).id = DiskId{8};
  former.roster.members.at(1).id = DiskId{9};
  former.roster.branches.push_back({77, 0});
  former.roster.epoch = 1;
  write_label(*pool.disks.open(pool.new_disk(64 * kMiB)), settled ? kSettledLabelFile : kProposedLabelFile,
              former);
  CHECK(mentions(message_of([&] { pool.discover(); }), "diverged") == settled);
}

TEST_CASE("a pool that is open cannot be opened again") {
  TestPool pool;
  CHECK(errno_of([&] { pool.discover(); }) == EBUSY);
}

TEST_CASE("a replica whose label a power cut has torn counts, although the other has lost its writes") {
  TestPool pool;
  pool.write("file", "kept");
  const std::vector<size_t> replicas = disks_with_replica(pool);
  pool.close();
  const auto torn = pool.disks.open(TestPool::disk(replicas.front()));
  Label next = read_labels(*torn).value().label();
  ++next.roster.epoch;
  ++next.roster.nonce;
  write_label(*torn, kProposedLabelFile, next);
  torn->open(kSettledLabelFile, Access::kWrite, Caching::kBuffered)->write(100, bytes_of("torn"));
  delete_files(pool, replicas.back(), "catalog/");
  pool.open();
  CHECK(pool.read("file") == "kept");
}

TEST_CASE("a disk whose joining was cut short never passes for the one that got its id") {
  TestPool pool({.sizes = equal_disks(3)});
  const std::string stray = pool.new_disk(64 * kMiB);
  bool has_label = false;
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.name != kProposedLabelFile) return;
    if (call.disk != stray && has_label) pool.disks.cut_power_in(0);
    has_label = has_label || (call.disk == stray && call.kind == SimCallKind::kSync);
  };
  CHECK(errno_of([&] { add_disk(pool.pool(), {stray}, false); }) != 0);
  pool.disks.before_call = nullptr;
  pool.crash();
  pool.open({}, {TestPool::disk(1)});
  REQUIRE(pool.members().all().size() == 3);
  const std::string joined = pool.new_disk(64 * kMiB);
  finish(pool, add_disk(pool.pool(), {joined}, false));
  pool.close();
  pool.disks.unplug(joined);
  CHECK(pool.discover().present.size() == 3);
  pool.disks.plug(joined);
  CHECK(pool.discover().present.at(DiskId{4}).path == joined);
}

}  // namespace terrace::test
