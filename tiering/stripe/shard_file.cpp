#include "tiering/stripe/shard_file.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace terrace {

std::string shard_path(ShardName name) {
  return fmt::format("{}/{:x}/{:x}.{}", kShardDirectory, number(name.stripe) >> kShardDirectoryBits,
                     number(name.stripe), name.shard);
}

std::optional<ShardName> parse_shard_path(std::string_view path) {
  const std::string_view file = path.substr(path.rfind('/') + 1);
  const char* const end = file.data() + file.size();
  uint64_t stripe = 0;
  ShardName name;
  const char* const dot = std::from_chars(file.data(), end, stripe, 16).ptr;
  if (dot == end) return std::nullopt;
  std::from_chars(dot + 1, end, name.shard);
  name.stripe = StripeId{stripe};
  return shard_path(name) == path ? std::optional(name) : std::nullopt;
}

ShardName shard_name(const Stripe& stripe, uint32_t shard) {
  return {stripe.owner_of(shard), stripe.is_home(shard) ? 0 : shard};
}

ShardKey shard_key(uint64_t pool, const Stripe& stripe, uint32_t shard) {
  const ShardName name = shard_name(stripe, shard);
  return {pool, number(name.stripe), stripe.geometry.is_mirror() ? 0 : name.shard};
}

std::shared_ptr<AlignedBuffer> make_header(uint64_t pool, const Stripe& stripe, uint32_t shard) {
  const ShardKey key = shard_key(pool, stripe, shard);
  auto header = std::make_shared<AlignedBuffer>(kBlockBytes);
  Geometry geometry = stripe.geometry;
  if (stripe.hot()) geometry.shard_blocks = 0;
  if (stripe.is_home(shard)) geometry = {.m = geometry.m, .shard_blocks = stripe.blocks_of(shard)};
  geometry.is_group ? encode_group_header(key, {geometry.m, stripe.seats}, header->bytes())
                    : encode_shard_header(key, geometry, header->bytes());
  return header;
}

FetchPtr start_fetch(const Members& members, const Stripe& stripe, uint32_t shard, BlockRange blocks,
                     FetchOptions options) {
  const MemberPtr member = members.find(stripe.shards.at(shard).disk);
  if (!member || !member->readable()) return nullptr;
  const ShardName name = shard_name(stripe, shard);
  if (options.alone && options.lane == Lane::kRead) {
    if (auto read =
            member->read_promptly(shard_path(name), blocks.offset(), blocks.bytes(), Caching::kDirect))
      return std::make_shared<Fetch>(Fetch{member, shard, blocks, std::move(read), Operation::ended()});
  }
  const auto buffer = std::make_shared<AlignedBuffer>(blocks.bytes());
  // Far beyond the usual spread, because a race costs reads on k other disks. A sweep may put read-ahead
  // behind the rest of its window.
  const std::chrono::duration<double> patience(
      (options.lane == Lane::kReadAhead ? 0.25 : 0.05) +
      4 * (member->busy_seconds() + member->speed().seconds_for(blocks.bytes())));
  const Duration overdue_at =
      members.environment().clock.steady() + std::chrono::duration_cast<Duration>(patience);
  OperationPtr operation = member->read(
      options.lane, blocks.bytes(),
      [buffer, blocks, member, reopen = options.reopen, name](Volume& volume) {
        const std::string path = shard_path(name);
        if (reopen) volume.forget(path);
        const std::shared_ptr<File> file = volume.open(path, Access::kRead, Caching::kDirect);
        std::ranges::fill(buffer->bytes().subspan(file->read(blocks.offset(), buffer->bytes())), 0);
        if (blocks.bytes() < DiskSpeed::kLongRead || member->speed().place_of(number(name.stripe))) return;
        if (const std::optional<double> place = file->place())
          member->speed().locate(number(name.stripe), *place);
      },
      {number(name.stripe), blocks.offset()});
  return std::make_shared<Fetch>(Fetch{member, shard, blocks, buffer, std::move(operation), overdue_at,
                                       options.lane == Lane::kReadAhead});
}

// Touched only by the lane's worker.
struct ShardSink::State {
  std::string path;
  Mode mode{};
  std::shared_ptr<File> file;

  File& open(Volume& volume) {
    if (file) return *file;
    if (mode == Mode::kNew) volume.remove(path);
    file = mode == Mode::kAppend ? volume.open(path, Access::kWrite, Caching::kDirect)
                                 : volume.create(path, Caching::kDirect);
    return *file;
  }
  void sync(Volume& volume) {
    open(volume).sync();
    if (mode != Mode::kAppend) volume.sync_name(path);
    file.reset();
  }
};

ShardSink::ShardSink(MemberPtr member, ShardName name, Mode mode, Lane lane)
    : member_(std::move(member)),
      lane_(lane),
      state_(std::make_shared<State>(State{shard_path(name), mode})) {
  if (!member_) fail(ENXIO, "a disk has left the pool");
}

void ShardSink::write(uint32_t first_block, std::shared_ptr<AlignedBuffer> owner, Bytes blocks, bool last) {
  writes_.push_back(
      member_->write(lane_, blocks.size(),
                     [state = state_, first_block, owner = std::move(owner), blocks, last](Volume& volume) {
                       state->open(volume).write(uint64_t{first_block} * kBlockBytes, blocks);
                       if (last) state->sync(volume);
                     }));
}

void ShardSink::finish(uint64_t bytes) {
  writes_.push_back(member_->write(lane_, 0, [state = state_, bytes](Volume& volume) {
    if (state->open(volume).size() < bytes) state->open(volume).truncate(bytes);
    state->sync(volume);
  }));
}

void ShardSink::drain(size_t outstanding, Patience patience) {
  while (writes_.size() > outstanding) {
    member_->await(writes_.front(), patience);
    writes_.erase(writes_.begin());
  }
}

// One request each, because a disk that takes long over one request counts as stalled.
std::vector<OperationPtr> remove_shards(Member& member, std::vector<ShardName> names, Lane lane) {
  std::ranges::sort(names);
  const auto directory = [&](size_t i) { return number(names[i].stripe) >> kShardDirectoryBits; };
  std::vector<OperationPtr> removals;
  for (size_t i = 0; i < names.size(); ++i) {
    const bool last = i + 1 == names.size() || directory(i) != directory(i + 1);
    removals.push_back(member.write(lane, 0, [path = shard_path(names[i]), last](Volume& volume) {
      volume.remove(path);
      if (last) volume.sync_name(path);
    }));
  }
  return removals;
}

int spare_shards(const Members& members, const Stripe& stripe) {
  int spare = static_cast<int>(stripe.geometry.m);
  for (const Shard& shard : stripe.shards) {
    const MemberPtr member = members.find(shard.disk);
    spare -= !member || !member->readable() || shard.damaged ? 1 : 0;
  }
  return spare;
}

}  // namespace terrace
