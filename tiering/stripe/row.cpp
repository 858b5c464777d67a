#include "tiering/stripe/row.h"

#include <algorithm>
#include <utility>

#include "codec/reed_solomon.h"

namespace terrace {

Row::Row(uint64_t pool, StripePtr stripe, BlockRange blocks)
    : pool_(pool), stripe_(std::move(stripe)), blocks_(blocks), shards_(stripe_->shards.size()) {}

void Row::add(FetchPtr fetch) {
  if (!fetch) return;
  ShardState& state = shards_.at(fetch->shard);
  state = {std::move(fetch)};
}

std::vector<OperationPtr> Row::pending() const {
  std::vector<OperationPtr> operations;
  for (const ShardState& state : shards_) {
    if (state.fetch && !state.fetch->operation->done()) operations.push_back(state.fetch->operation);
  }
  return operations;
}

Bytes Row::fetched(uint32_t shard, BlockRange blocks) const {
  const Fetch& from = *shards_[shard].fetch;
  return from.buffer->bytes().subspan(blocks.offset() - from.blocks.offset(), blocks.bytes());
}

bool Row::sound(uint32_t shard, uint32_t block) {
  ShardState& state = shards_[shard];
  if (state.sound.empty()) {
    if (!state.fetch || !state.fetch->operation->done()) return false;
    state.sound.resize(blocks_.count());
    const ShardKey key = shard_key(pool_, *stripe_, shard);
    for (uint32_t at = blocks_.first; at < blocks_.end && state.fetch->operation->succeeded(); ++at) {
      state.sound[at - blocks_.first] =
          !has_block(shard, at) || block_is_sound(key, at, fetched(shard, {at, at + 1}));
    }
  }
  return state.sound[block - blocks_.first];
}

bool Row::faulty(uint32_t shard) const {
  const std::vector<bool>& verdicts = shards_[shard].sound;
  return std::find(verdicts.begin(), verdicts.end(), false) != verdicts.end();
}

// The shard itself, or as many others as there are data shards with this block, or none.
std::vector<uint32_t> Row::sources(uint32_t shard, uint32_t block, bool may_use_own) {
  if (may_use_own && sound(shard, block)) return {shard};
  size_t needed = 0;
  for (uint32_t data = 0; data < stripe_->geometry.k; ++data) needed += has_block(data, block) ? 1 : 0;
  std::vector<uint32_t> found;
  for (uint32_t other = 0; other < shards_.size(); ++other) {
    if (other != shard && has_block(other, block) && sound(other, block)) found.push_back(other);
    if (found.size() == needed) return found;
  }
  return {};
}

ShardCoder Row::decoder(uint32_t shard, uint32_t block, const std::vector<uint32_t>& from) const {
  if (!stripe_->is_group()) return {from, {&shard, 1}};
  const uint32_t k = stripe_->geometry.k;
  const auto place_of = [&](uint32_t one) {
    return one < k ? stripe_->seats[one].place : kMaxDataShards + one - k;
  };
  std::vector<uint32_t> present;
  for (uint32_t data = 0; data < k; ++data) {
    if (has_block(data, block)) present.push_back(place_of(data));
  }
  std::vector<uint32_t> sources(from.size());
  std::ranges::transform(from, sources.begin(), place_of);
  const uint32_t target = place_of(shard);
  return ShardCoder::for_group(present, sources, {&target, 1});
}

bool Row::recoverable(uint32_t shard, uint32_t block) { return !sources(shard, block, true).empty(); }

std::optional<Bytes> Row::produce(uint32_t shard, BlockRange blocks) {
  const auto whole = [&](uint32_t from) {
    for (uint32_t block = blocks.first; block < blocks.end; ++block) {
      if (!sound(from, block)) return false;
    }
    return true;
  };
  if (whole(shard)) return fetched(shard, blocks);
  for (uint32_t copy = 0; stripe_->geometry.is_mirror() && copy < shards_.size(); ++copy) {
    if (whole(copy)) return fetched(copy, blocks);
  }
  return assemble(shard, blocks, true);
}

std::optional<Bytes> Row::rebuild(uint32_t shard, BlockRange blocks) {
  return assemble(shard, blocks, false);
}

std::optional<Bytes> Row::assemble(uint32_t shard, BlockRange blocks, bool may_use_own) {
  std::vector<std::pair<BlockRange, std::vector<uint32_t>>> runs;
  for (uint32_t block = blocks.first; block < blocks.end; ++block) {
    std::vector<uint32_t> from = sources(shard, block, may_use_own);
    if (from.empty()) return std::nullopt;
    if (runs.empty() || runs.back().second != from)
      runs.emplace_back(BlockRange{block, block}, std::move(from));
    ++runs.back().first.end;
  }
  const MutableBytes all = rebuilt_.emplace(blocks.bytes()).bytes();
  for (const auto& [run, from] : runs) {
    const MutableBytes out = all.subspan(run.offset() - blocks.offset(), run.bytes());
    if (from.front() == shard) {
      copy_bytes(fetched(shard, run), out);
      continue;
    }
    std::vector<Bytes> inputs;
    for (const uint32_t source : from) inputs.push_back(fetched(source, run));
    decoder(shard, run.first, from).compute(inputs, {&out, 1});
    seal_blocks(shard_key(pool_, *stripe_, shard), run.first, out);
  }
  return all;
}

}  // namespace terrace
