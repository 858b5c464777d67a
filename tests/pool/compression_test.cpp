// Coded data in frames.
#include "tests/pool/filling.h"
#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

void set_compression(TestPool& pool, Compression level) {
  set_policy(pool.pool(), kRootInode, {.compression = level});
  pool.settle();
}

// Stretches of 200 kB that compress, and that do not.
std::string mixed_bytes(size_t size) {
  std::string bytes;
  for (uint64_t seed = 0; bytes.size() < size; ++seed)
    bytes += (seed % 2 == 0 ? prose : pattern)(seed, 200'000);
  return bytes.substr(0, size);
}

TEST_CASE("existing data follows compression both ways, and is read rightly without any disk") {
  TestPool pool({.layout = GENERATE(FileLayout::kStriped, FileLayout::kWhole)});
  std::map<std::string, std::string> files = {{"large", prose(1, 9 * kMiB)}, {"mixed", mixed_bytes(kMiB)}};
  for (size_t i = 0; i < 40; ++i) files[std::to_string(i)] = prose(i, 1 + i * 700);
  for (const auto& [path, bytes] : files) pool.write(path, bytes);
  pool.run(JobKind::kDemote);
  pool.settle();
  const uint64_t plain = pool.shard_bytes();
  set_compression(pool, 1);
  CHECK(ratio(pool.shard_bytes(), plain) < 0.5);
  CHECK(where(pool, "large").compressed_bytes == 9 * kMiB);
  CHECK(ratio(gather_stats(pool.pool()).saved_by_compression_bytes, where(pool).saved_by_compression_bytes) ==
        Approx(1).margin(0.01));
  pool.disks.unplug("/disk2");
  for (const auto& [path, bytes] : files) CHECK((pool.read(path) == bytes));
  CHECK(pool.read(pool.find("large"), 131'000, 200) == files["large"].substr(131'000, 200));
  pool.disks.plug("/disk2");
  pool.reopen();
  set_compression(pool, 0);
  CHECK(where(pool).compressed_bytes == 0);
  for (const auto& [path, bytes] : files) CHECK((pool.read(path) == bytes));
}

TEST_CASE("a stream is compressed on its way to the stripes, and stays in few extents") {
  TestPool pool({.sizes = equal_disks(4, kGiB), .compression = 1});
  configure(pool, Setting::kStreamCutoff, "1M");
  const std::string bytes = mixed_bytes(8 * kMiB);
  pool.write("image", bytes);
  const Whereabouts found = where(pool, "image");
  CHECK(found.mirrored_bytes == 0);
  CHECK(found.extents == 1);
  CHECK(found.saved_by_compression_bytes > kMiB);
  CHECK((pool.read("image") == bytes));
}

TEST_CASE("films are sampled and not rewritten, and small ones are tried only once") {
  TestPool pool({.sizes = equal_disks(4, kGiB)});
  pool.write("film", pattern(1, 8 * kMiB));
  pool.write("photograph", pattern(2, 100'000));
  pool.run(JobKind::kDemote);
  const SimTraffic before = total_traffic(pool);
  set_compression(pool, 3);
  const SimTraffic once = total_traffic(pool);
  CHECK(once.shard_bytes_read - before.shard_bytes_read < 300'000);
  CHECK_FALSE(pool.first_stripe("photograph")->has_frames);
  set_compression(pool, 5);
  CHECK(total_traffic(pool).shard_bytes_written == once.shard_bytes_written);
}

TEST_CASE("deleting is priced by what the bytes took, and not by their size") {
  TestPool pool({.sizes = equal_disks(4, kGiB), .compression = 1});
  pool.write("film", pattern(1, 4 * kMiB));
  pool.write("zeros", std::string(4 * kMiB, '\0'));
  pool.run(JobKind::kDemote);
  REQUIRE(pool.first_stripe("film") == pool.first_stripe("zeros"));
  const bool keeps_film = GENERATE(false, true);
  pool.remove(keeps_film ? "zeros" : "film");
  CHECK(pool.first_stripe(keeps_film ? "film" : "zeros")->fill_percent() / 10 == (keeps_film ? 9 : 0));
}

TEST_CASE("a lost block takes just its frame, and status names those bytes") {
  TestPool pool({.sizes = equal_disks(2, kGiB), .compression = 1});
  const InodeId file = pool.write("file", prose(1, kMiB));
  pool.run(JobKind::kDemote);
  for (const size_t disk : {1, 2}) zero_block(pool, disk, "shards/", 2);
  CHECK(errno_of([&] { pool.read(file, 100'000, 1); }) == EIO);
  CHECK((pool.read(file, kFrameBytes) == prose(1, kMiB).substr(kFrameBytes)));
  CHECK(errno_of([&] { pool.run(JobKind::kScrub); }) == EIO);
  const std::vector<DamagedRange> ranges = pool.health().damaged.ranges;
  REQUIRE(ranges.size() == 1);
  CHECK(std::pair(ranges[0].offset, ranges[0].length) == std::pair<uint64_t, uint64_t>(0, kFrameBytes));
}

TEST_CASE("a pool takes more text than its size, and a change of mind does not fill it", "[bulk]") {
  TestPool pool({.sizes = equal_disks(3, 16 * kMiB),
                 .layout = GENERATE(FileLayout::kStriped, FileLayout::kWhole),
                 .compression = 1});
  const uint64_t promised = available(pool);
  uint64_t count = 0;
  while (errno_of([&] { pool.write(std::to_string(count), prose(count, 500'000)); }) == 0) {
    pool.idle(std::chrono::milliseconds(200));
    ++count;
  }
  CHECK(count * 500'000 > 2 * promised);
  for (uint64_t i = 0; i < count; i += 2) pool.remove(std::to_string(i));
  set_policy(pool.pool(), kRootInode, {.compression = Compression{0}});
  pool.idle(std::chrono::seconds(20));
  CHECK(available(pool) > 512 * kKiB);
  CHECK(mentions(finding_about(pool, "stuck").problem, "no room"));
  for (uint64_t i = 1; i < count; i += 2) CHECK((pool.read(std::to_string(i)) == prose(i, 500'000)));
}

}  // namespace
}  // namespace terrace::test
