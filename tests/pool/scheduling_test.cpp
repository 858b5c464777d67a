// How reads and writes are spread over disks and over time.
#include <sys/stat.h>

#include <set>
#include <utility>

#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

TEST_CASE("a burst of mirrored writes gives every disk the same share") {
  TestPool pool({.sizes = equal_disks(6, kGiB)});
  const std::string bytes = pattern(1, 27 * kMiB);
  const InodeId file = pool.write("file", "");
  pool.tree().write(file, 0, bytes_of(bytes));
  pool.sync();
  REQUIRE(where(pool).mirrored_bytes == bytes.size());
  for (const std::string& disk : pool.paths()) CHECK(ratio(pool.shard_bytes(disk), 9 * kMiB) < 1.03);
  pool.reopen();
  CHECK(pool.read("file") == bytes);
}

TEST_CASE("small synced writes share one stripe, away from the hard disks that hold the catalog") {
  const size_t disks = GENERATE(2, 3, 4, 6);
  TestPool pool({.sizes = equal_disks(disks), .seed = GENERATE(1U, 2U, 3U)});
  for (int i = 0; i < 10; ++i) pool.tree().sync(pool.write(std::to_string(i), "text"));
  const auto holds_data = [&](size_t disk) { return pool.shard_bytes(TestPool::disk(disk)) != 0; };
  CHECK(std::cmp_equal(std::ranges::count_if(disks_with_replica(pool), holds_data), minus(4, disks)));
  CHECK(stripes_by(pool.catalog(), &StripeTable::after, {}, 10).size() == 1);
}

TEST_CASE("most small synced writes do not lengthen a shard's file, and waste little") {
  TestPool pool({.sizes = equal_disks(2, kGiB)});
  std::set<uint64_t> lengths;
  const std::string bytes = pattern(1, 320 * kBlockBytes);
  for (size_t at = 0; at < bytes.size(); at += kBlockBytes) {
    pool.tree().sync(pool.write("file", bytes.substr(at, kBlockBytes), at));
    lengths.insert(pool.shard_bytes());
  }
  CHECK(lengths.size() < 45);
  CHECK(pool.shard_bytes() <= gather_stats(pool.pool()).disks.at(0).hot_bytes * 2 + 512 * kKiB);
  pool.crash();
  pool.open();
  CHECK(pool.read("file") == bytes);
}

TEST_CASE("a long read takes the copy that lies in the faster zone") {
  TestPool pool({.sizes = equal_disks(2)});
  const Members& members = pool.members();
  for (const MemberPtr& member : members.all()) {
    // Stripe n lies at the start of disk n, and at the end of the other.
    const uint64_t near = number(member->id());
    member->speed().locate(near, 0);
    member->speed().locate(3 - near, 1);
    for (int read = 0; read < 100; ++read) {
      member->speed().observe(kMiB, 0.013, near);
      member->speed().observe(kMiB, 0.018, 3 - near);
    }
  }
  for (const uint64_t id : {1, 2}) {
    const Stripe stripe{.id = StripeId{id}, .geometry = {.m = 1}, .shards = {{DiskId{1}}, {DiskId{2}}}};
    const ReadNeed need{.stripe = &stripe, .bytes = kMiB};
    CHECK(plan_reads(members, {&need, 1}).front() == std::vector{static_cast<uint32_t>(id - 1)});
  }
}

TEST_CASE("changes weigh more for the pages that they write, and earlier reading does not count") {
  TestPool pool({.sizes = equal_disks(4, kGiB)});
  const auto name = [](int number) { return fmt::format("{:0250}", number); };
  for (int i = 0; i < 6000; ++i) pool.make(name(i), S_IFREG | 0644);
  const auto weight_of_removing = [&](int first, int step, bool look_first) {
    pool.reopen();
    pool.sync();
    for (int i = 0; i < 6000 && look_first; ++i) errno_of([&] { pool.find(name(i)); });
    for (int i = 0; i < 300; ++i) pool.remove(name(first + i * step));
    return pool.catalog().changes();
  };
  const uint64_t of_neighbours = weight_of_removing(0, 1, true);
  CHECK(weight_of_removing(300, 19, false) > 2 * of_neighbours);
}

TEST_CASE("a large write keeps the buffer that it came in, and a small one does not") {
  TestPool pool({.sizes = equal_disks(3, kGiB)});
  const InodeId file = pool.write("file", "");
  const std::string bytes = pattern(1, kMiB);
  const auto buffer = std::make_shared<AlignedBuffer>(kMiB + 100);
  const MutableBytes inside = buffer->bytes().subspan(80, kMiB);
  std::ranges::copy(bytes_of(bytes), inside.begin());
  pool.tree().write(file, 0, inside.first(10), buffer);
  CHECK(buffer.use_count() == 1);
  pool.tree().write(file, 10, inside, buffer);
  CHECK(buffer.use_count() == 2);
  pool.sync();
  CHECK(buffer.use_count() == 1);
  BufferMemory memory = 0;
  CHECK((Chunk::from(buffer, inside, memory).bytes.data() == inside.data() && memory > kMiB));
  CHECK((Chunk::from(buffer, inside.first(10), memory).bytes.size() == 10 && memory < kKiB));
  CHECK(memory == 0);
  CHECK(pool.read("file") == bytes.substr(0, 10) + bytes);
}

TEST_CASE("promotion advances slowly while users read, and catches up afterwards", "[bulk]") {
  using std::chrono::milliseconds;
  TestPool pool({.sizes = equal_disks(4, kGiB)});
  const InodeId file = pool.write("file", pattern(1, 64 * kMiB));
  pool.write("small", "text");
  pool.run(JobKind::kDemote);
  pool.settle();
  for (int pass = 0; pass < 3; ++pass) {
    pool.clock.advance(std::chrono::minutes(1));
    pool.read(file);
  }
  pool.disks.before_call = [&](const SimCall& call) {
    if (call.kind == SimCallKind::kWrite && call.name.starts_with("shards/"))
      pool.clock.advance(milliseconds(10));
  };
  for (int read = 0; read < 25; ++read) {
    pool.read("small");
    pool.idle(milliseconds(100));
  }
  CHECK(where(pool, "file").cached_bytes == 16 * kMiB);
  pool.idle(milliseconds(5500));
  CHECK(where(pool, "file").cached_bytes == 64 * kMiB);
  pool.disks.before_call = nullptr;
}

}  // namespace
}  // namespace terrace::test
