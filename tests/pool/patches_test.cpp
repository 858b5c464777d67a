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
