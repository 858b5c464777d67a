#include "codec/reed_solomon.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <stdexcept>

namespace terrace {

ShardCoder::ShardCoder(std::span<const uint32_t> sources, std::span<const uint32_t> targets) {
  std::vector<uint32_t> all(sources.size());
  std::iota(all.begin(), all.end(), 0);
  solve(all.size(), all, sources, targets);
}

ShardCoder ShardCoder::for_group(std::span<const uint32_t> present, std::span<const uint32_t> sources,
                                 std::span<const uint32_t> targets) {
  ShardCoder coder;
  coder.solve(kMaxDataShards, present, sources, targets);
  return coder;
}

void ShardCoder::solve(size_t k, std::span<const uint32_t> present, std::span<const uint32_t> sources,
                       std::span<const uint32_t> targets) {
  const size_t width = k + kMaxParityShards;
  const size_t count = present.size();
  const auto outside = [&](uint32_t shard) { return shard >= width; };
  if (count == 0 || sources.size() != count || std::ranges::any_of(sources, outside) ||
      std::ranges::any_of(targets, outside) || std::ranges::max(present) >= k) {
    throw std::invalid_argument("no such shard");
  }
  if (k == 1 || targets.empty()) return;

  std::vector<uint8_t> generator(width * k);
  gf_gen_cauchy1_matrix(generator.data(), static_cast<int>(width), static_cast<int>(k));
  const auto weight = [&](uint32_t shard, size_t column) { return generator[shard * k + present[column]]; };
  std::vector<uint8_t> known(count * count);
  for (size_t at = 0; at < known.size(); ++at) known[at] = weight(sources[at / count], at % count);
  std::vector<uint8_t> inverse(count * count);
  if (gf_invert_matrix(known.data(), inverse.data(), static_cast<int>(count)) != 0) {
    throw std::invalid_argument("a source shard is named twice");
  }

  std::vector<uint8_t> rows(targets.size() * count);
  for (size_t at = 0; at < rows.size(); ++at) {
    for (size_t i = 0; i < count; ++i)
      rows[at] ^= gf_mul(weight(targets[at / count], i), inverse[i * count + at % count]);
  }
  tables_.resize(32 * rows.size());
  ec_init_tables(static_cast<int>(count), static_cast<int>(targets.size()), rows.data(), tables_.data());
}

ShardCoder ShardCoder::encoder(uint32_t k, uint32_t m) {
  std::vector<uint32_t> shards(k + m);
  std::iota(shards.begin(), shards.end(), 0);
  return {std::span(shards).first(k), std::span(shards).subspan(k)};
}

void ShardCoder::compute(std::span<const Bytes> sources, std::span<const MutableBytes> targets) const {
  if (tables_.empty()) {
    for (const MutableBytes target : targets) copy_bytes(sources.front(), target);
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

void toggle_in_parity(uint32_t shard, Bytes data, std::span<const MutableBytes> parity) {
  constexpr size_t kWeights = size_t{kMaxParityShards} * kMaxDataShards;
  constexpr size_t kIdentity = size_t{kMaxDataShards} * kMaxDataShards;
  std::array<uint8_t, kIdentity + kWeights> generator{};
  gf_gen_cauchy1_matrix(generator.data(), kMaxDataShards + kMaxParityShards, kMaxDataShards);
  std::array<uint8_t, 32 * kWeights> tables{};
  const auto rows = static_cast<int>(parity.size());
  ec_init_tables(kMaxDataShards, rows, &generator[kIdentity], tables.data());
  std::array<uint8_t*, kMaxParityShards> pointers{};
  std::ranges::transform(parity, pointers.begin(), &MutableBytes::data);
  ec_encode_data_update(static_cast<int>(data.size()), kMaxDataShards, rows, static_cast<int>(shard),
                        tables.data(), const_cast<uint8_t*>(data.data()), pointers.data());
}

}  // namespace terrace
