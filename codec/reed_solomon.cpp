#include "codec/reed_solomon.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace terrace {

ShardCoder::ShardCoder(std::span<const uint32_t> sources, std::span<const uint32_t> targets) {
  const size_t k = sources.size();
  const size_t width = k + kMaxParityShards;
  const auto outside = [&](uint32_t shard) { return shard >= width; };
  if (k == 0 || std::ranges::any_of(sources, outside) || std::ranges::any_of(targets, outside)) {
    throw std::invalid_argument("no such shard");
  }
  if (k == 1 || targets.empty()) return;

  std::vector<uint8_t> generator(width * k);
  gf_gen_cauchy1_matrix(generator.data(), static_cast<int>(width), static_cast<int>(k));
  std::vector<uint8_t> known(k * k);
  for (size_t row = 0; row < k; ++row) std::copy_n(&generator[sources[row] * k], k, &known[row * k]);
  std::vector<uint8_t> inverse(k * k);
  if (gf_invert_matrix(known.data(), inverse.data(), static_cast<int>(k)) != 0) {
    throw std::invalid_argument("a source shard is named twice");
  }

  std::vector<uint8_t> rows(targets.size() * k);
  for (size_t row = 0; row < targets.size(); ++row) {
    for (size_t column = 0; column < k; ++column) {
      for (size_t i = 0; i < k; ++i) {
        rows[row * k + column] ^= gf_mul(generator[targets[row] * k + i], inverse[i * k + column]);
      }
    }
  }
  tables_.resize(32 * rows.size());
  ec_init_tables(static_cast<int>(k), static_cast<int>(targets.size()), rows.data(), tables_.data());
}

ShardCoder ShardCoder::encoder(uint32_t k, uint32_t m) {
  std::vector<uint32_t> shards(k + m);
  std::iota(shards.begin(), shards.end(), 0);
  return {std::span(shards).first(k), std::span(shards).subspan(k)};
}

void ShardCoder::compute(std::span<const Bytes> sources, std::span<const MutableBytes> targets) const {
  if (tables_.empty()) {
    for (const MutableBytes target : targets) std::ranges::copy(sources.front(), target.begin());
    return;
  }
  // ISA-L takes no const pointers, but writes only to the targets.
  std::vector<uint8_t*> pointers;
  pointers.reserve(sources.size() + targets.size());
  for (const Bytes source : sources) pointers.push_back(const_cast<uint8_t*>(source.data()));
  for (const MutableBytes target : targets) pointers.push_back(target.data());
  ec_encode_data(static_cast<int>(sources.front().size()), static_cast<int>(sources.size()),
                 static_cast<int>(targets.size()), const_cast<uint8_t*>(tables_.data()), pointers.data(),
                 &pointers[sources.size()]);
}

}  // namespace terrace
