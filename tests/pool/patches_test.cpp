// Small writes into a cold file: what they cost, and how the file reads afterwards.
#include <set>

#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

// One object, and so one stripe.
class ColdImage {
 public:
  ColdImage() {
    pool.write("image", bytes);
    pool.run(JobKind::kDemote);
  }

  // Blocks that do not adjoin, in no order.
  void patch(size_t blocks) {
    for (size_t i = 0; i < blocks; ++i) {
      const size_t at = ++patches_ * 389 % 1024 * 2 * kBlockBytes;
      const std::string block = pattern(patches_ + 1, kBlockBytes);
      pool.write("image", block, at);
      bytes.replace(at, kBlockBytes, block);
    }
  }

  // What destage writes to the disks.
  uint64_t destage() {
    pool.sync();
    const uint64_t before = total_traffic(pool).shard_bytes_written;
    pool.run(JobKind::kDemote);
    return total_traffic(pool).shard_bytes_written - before;
  }

  size_t stripes() {
    const InodeId inode = pool.find("image");
    const ObjectId object = pool.catalog().transact(
        [&](Transaction& txn) { return txn.objects().of_file(inode, 0, 1).front().id; });
    std::set<StripeId> found;
    for (const Extent& extent : extents_of(pool.catalog(), object, Layer::kPrimary))
      found.insert(extent.stripe);
    return found.size();
  }

  TestPool pool{{.sizes = equal_disks(4, kGiB)}};
  std::string bytes = pattern(1, kObjectBytes);

 private:
  size_t patches_ = 0;
};

TEST_CASE("scattered writes are destaged without the object around them, until they are very many") {
  ColdImage image;
  image.patch(100);
  CHECK(image.destage() < 2 * 100 * kBlockBytes);
  CHECK(image.stripes() == 2);
  image.patch(200);
  image.destage();
  CHECK(where(image.pool).extents == 1);
  CHECK((image.pool.read("image") == image.bytes));
}

TEST_CASE("patches that are destaged at different times are gathered in a few stripes, at a bounded cost") {
  ColdImage image;
  constexpr uint64_t kRounds = 30;
  constexpr uint64_t kBlocks = 6;
  uint64_t written = 0;
  for (uint64_t round = 0; round < kRounds; ++round) {
    image.patch(kBlocks);
    written += image.destage();
    REQUIRE(image.stripes() <= 6);
  }
  CHECK(written < 8 * kRounds * kBlocks * kBlockBytes);
  image.pool.reopen();
  CHECK((image.pool.read("image") == image.bytes));
}

TEST_CASE("one step of destage by age stays a step, however much its objects have rewritten") {
  TestPool pool({.sizes = equal_disks(4, kGiB), .tuning = {.batch_bytes = 2 * kMiB}});
  constexpr size_t kFiles = 40;
  const auto patch_all = [&](size_t from, size_t to) {
    for (size_t file = 0; file < kFiles; ++file) {
      for (size_t patch = from; patch < to; ++patch)
        pool.write(std::to_string(file), "patch", (2 * patch + 1) * kBlockBytes);
    }
    pool.sync();
  };
  for (size_t file = 0; file < kFiles; ++file) pool.write(std::to_string(file), pattern(file, kMiB));
  pool.run(JobKind::kDemote);
  patch_all(0, 60);
  pool.clock.advance(std::chrono::hours(2));
  with_parts(pool, [&](Wiring& parts) {
    const uint64_t before = total_traffic(pool).shard_bytes_read;
    REQUIRE(parts.age_destager.step(Urgency::kRoutine));
    CHECK(total_traffic(pool).shard_bytes_read - before < kFiles * kMiB / 2);
  });
  pool.idle(std::chrono::seconds(10));
  CHECK(where(pool).extents < 2 * kFiles);
}

TEST_CASE("reading one of many logs that were appended to in turn does not read the others") {
  TestPool pool({.sizes = equal_disks(2, kGiB)});
  const std::string bytes = pattern(1, kMiB);
  for (size_t at = 0; at < bytes.size(); at += 8 * kKiB) {
    for (int log = 0; log < 8; ++log) pool.write(std::to_string(log), bytes.substr(at, 8 * kKiB), at);
    pool.sync();
  }
  pool.reopen();
  const uint64_t before = total_traffic(pool).shard_bytes_read;
  CHECK((pool.read("3") == bytes));
  CHECK(total_traffic(pool).shard_bytes_read - before < 2 * bytes.size());
}

TEST_CASE("a patched file is read in order with hardly more requests than a whole one") {
  ColdImage image;
  const auto requests = [&] {
    image.pool.reopen();
    int reads = 0;
    image.pool.disks.before_call = [&](const SimCall& call) {
      reads += call.kind == SimCallKind::kRead && call.name.starts_with("shards/") ? 1 : 0;
    };
    const InodeId inode = image.pool.find("image");
    std::vector<uint8_t> part(256 * kKiB);
    ReadCursor cursor;
    for (size_t at = 0; at < image.bytes.size(); at += part.size()) {
      REQUIRE(image.pool.tree().read(inode, at, part, cursor) == part.size());
      REQUIRE((text_of(part) == std::string_view(image.bytes).substr(at, part.size())));
    }
    image.pool.disks.before_call = nullptr;
    return reads;
  };
  const int whole = requests();
  image.patch(150);
  image.destage();
  CHECK(requests() <= whole + 8);
}

}  // namespace
}  // namespace terrace::test
