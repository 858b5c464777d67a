#include "codec/reed_solomon.h"

#include <bit>
#include <stdexcept>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

using Shards = std::vector<std::vector<uint8_t>>;

Shards computed(const ShardCoder& coder, const Shards& sources, size_t count) {
  Shards targets(count, std::vector<uint8_t>(sources.front().size(), 0xee));
  coder.compute(std::vector<Bytes>(sources.begin(), sources.end()),
                std::vector<MutableBytes>(targets.begin(), targets.end()));
  return targets;
}

Shards random_stripe(uint32_t k, uint32_t m, size_t length) {
  Random random(k * 10 + m);
  Shards shards(k, std::vector<uint8_t>(length));
  for (auto& shard : shards) {
    for (uint8_t& byte : shard) byte = static_cast<uint8_t>(random.next());
  }
  for (const auto& parity : computed(ShardCoder::encoder(k, m), shards, m)) shards.push_back(parity);
  return shards;
}

// Whether the shards whose bit is set in `kept` give back all the others.
bool restores_the_rest(const Shards& stripe, uint32_t kept) {
  std::vector<uint32_t> sources;
  std::vector<uint32_t> targets;
  Shards known;
  Shards lost;
  for (uint32_t shard = 0; shard < stripe.size(); ++shard) {
    const bool present = ((kept >> shard) & 1) != 0;
    (present ? sources : targets).push_back(shard);
    (present ? known : lost).push_back(stripe[shard]);
  }
  return computed(ShardCoder(sources, targets), known, lost.size()) == lost;
}

TEST_CASE("any k shards give back all the others, in every geometry") {
  int patterns = 0;
  for (uint32_t k = 1; k <= kMaxDataShards; ++k) {
    for (uint32_t m = 0; m <= kMaxParityShards; ++m) {
      const Shards stripe = random_stripe(k, m, 131);
      for (uint32_t kept = 0; kept < 1U << (k + m); ++kept) {
        if (std::popcount(kept) != static_cast<int>(k)) continue;
        CAPTURE(k, m, kept);
        REQUIRE(restores_the_rest(stripe, kept));
        ++patterns;
      }
    }
  }
  CHECK(patterns == 1360);
}

TEST_CASE("shards of any length are coded, on both sides of the vector width") {
  for (const size_t length : {1, 15, 16, 31, 32, 33, 63, 64, 65, 4088, 4096}) {
    CAPTURE(length);
    CHECK(restores_the_rest(random_stripe(4, 3, length), 0b1111000));
  }
}

TEST_CASE("sources and targets may stand in any order") {
  const Shards stripe = random_stripe(3, 2, 64);
  const ShardCoder coder(std::vector<uint32_t>{4, 0, 3}, std::vector<uint32_t>{2, 1});
  CHECK(computed(coder, {stripe[4], stripe[0], stripe[3]}, 2) == Shards{stripe[2], stripe[1]});
}

// Parity i is the sum over j of data[j] / ((k + i) xor j), modulo x^8 + x^4 + x^3 + x^2 + 1.
TEST_CASE("parity bytes never change") {
  const auto parity = [](uint32_t k) {
    Shards data(k);
    for (uint32_t j = 0; j < k; ++j) {
      for (uint32_t i = 0; i < 4; ++i) data[j].push_back(static_cast<uint8_t>(37 * j + 71 * i + 1));
    }
    return computed(ShardCoder::encoder(k, 3), data, 3);
  };
  CHECK(parity(2) == Shards{{103, 244, 165, 201}, {231, 128, 212, 74}, {235, 169, 206, 46}});
  CHECK(parity(4) == Shards{{105, 138, 221, 28}, {8, 94, 27, 209}, {141, 200, 158, 76}});
  CHECK(parity(10) == Shards{{108, 131, 10, 220}, {183, 94, 92, 18}, {193, 119, 72, 180}});
}

TEST_CASE("with one data shard every shard is a plain copy") {
  const Shards stripe = random_stripe(1, 3, 100);
  CHECK(stripe == Shards(4, stripe.front()));
}

TEST_CASE("a coder refuses shards that do not exist or are named twice") {
  using Indexes = std::vector<uint32_t>;
  CHECK_THROWS_AS(ShardCoder(Indexes{}, Indexes{0}), std::invalid_argument);
  CHECK_THROWS_AS(ShardCoder(Indexes{0, 5}, Indexes{1}), std::invalid_argument);
  CHECK_THROWS_AS(ShardCoder(Indexes{0, 1}, Indexes{5}), std::invalid_argument);
  CHECK_THROWS_AS(ShardCoder(Indexes{2, 2}, Indexes{1}), std::invalid_argument);
}

TEST_CASE("a group's parity is that of a full stripe whose other shards are zeros") {
  const std::vector<uint32_t> present = {1, 4, 9};
  const Shards data = random_stripe(kMaxDataShards, 0, 4096);
  Shards full(kMaxDataShards, std::vector<uint8_t>(4096));
  Shards parity(3, std::vector<uint8_t>(4096));
  const std::vector<MutableBytes> cells(parity.begin(), parity.end());
  for (const uint32_t shard : {7, 1, 4, 9, 7}) toggle_in_parity(shard, data[shard], cells);
  for (const uint32_t shard : present) full[shard] = data[shard];
  CHECK((parity == computed(ShardCoder::encoder(kMaxDataShards, 3), full, 3)));
  const std::vector<uint32_t> sources = {4, 10, 12};
  const std::vector<uint32_t> lost = {1, 9, 11};
  CHECK((computed(ShardCoder::for_group(present, sources, lost), {data[4], parity[0], parity[2]}, 3) ==
         Shards{data[1], data[9], parity[1]}));
}

}  // namespace
}  // namespace terrace
