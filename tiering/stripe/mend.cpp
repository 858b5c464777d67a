#include "tiering/stripe/mend.h"

#include <algorithm>
#include <deque>
#include <map>

#include "tiering/stripe/row.h"

namespace terrace {
namespace {

bool is_live(const std::vector<BlockRange>& runs, uint32_t block) {
  const auto run = std::ranges::upper_bound(runs, block, {}, &BlockRange::end);
  return run != runs.end() && run->first <= block;
}

// The header, then each row's blocks from the first live one to the last.
std::vector<BlockRange> rows_to_read(const Mend& mend) {
  const Geometry& geometry = mend.stripe->geometry;
  std::map<uint32_t, BlockRange> by_row;
  for (const std::vector<BlockRange>& runs : mend.live) {
    for (const BlockRange part : split_by_rows(geometry, runs)) {
      BlockRange& span = by_row.try_emplace(geometry.row_of(part.first).first, part).first->second;
      span = {std::min(span.first, part.first), std::max(span.end, part.end)};
    }
  }
  std::vector<BlockRange> rows = {{0, 1}};
  for (const auto& entry : by_row) rows.push_back(entry.second);
  return rows;
}

// The mending of one stripe.
class Mender {
 public:
  Mender(const Members& members, Mend& mend, bool repair) : members_(members), mend_(mend), repair_(repair) {
    mend.verdicts.assign(mend.stripe->shards.size(), ShardVerdict::kSound);
  }

  Row start(BlockRange blocks) {
    Row row(members_.pool(), mend_.stripe, blocks);
    for (uint32_t shard = 0; shard < mend_.verdicts.size(); ++shard) {
      if (!takes_part(row, shard)) continue;
      row.add(start_fetch(members_, *mend_.stripe, shard, blocks, {Lane::kBackground, blocks.first == 0}));
    }
    return row;
  }

  void examine(Row& row) {
    for (uint32_t shard = 0; shard < mend_.verdicts.size(); ++shard) {
      if (takes_part(row, shard)) await(row, shard);
    }
    for (uint32_t shard = 0; shard < mend_.verdicts.size(); ++shard) {
      if (!takes_part(row, shard)) continue;
      if (row.blocks().first != 0) note_losses(row, shard);
      if (mend_.verdicts[shard] != ShardVerdict::kUnseen) examine_shard(row, shard);
    }
  }

  void finish() {
    for (auto& [shard, sink] : sinks_) {
      try {
        sink.finish(mend_.stripe->file_bytes(shard));
        sink.drain(0, Patience::kFull);
      } catch (const Error& error) {
        if (is_host_shortage(error.code())) throw;
        mend_.verdicts[shard] = ShardVerdict::kUnsynced;
      }
    }
    std::ranges::sort(mend_.losses, {}, &Loss::position);
  }

 private:
  bool takes_part(const Row& row, uint32_t shard) const {
    return !mend_.live[shard].empty() && row.has_block(shard, row.blocks().first);
  }

  // A read that fails is tried once more.
  void await(Row& row, uint32_t shard) {
    for (int tries = 0; row.fetch(shard); ++tries) {
      const FetchPtr fetch = row.fetch(shard);
      try {
        fetch->member->await(fetch->operation);
        mend_.read_bytes += row.blocks().bytes();
        return;
      } catch (const Error& error) {
        if (!fetch->member->readable()) break;
        if (is_host_trouble(error.code())) throw;
        if (error.code() == ENOENT || tries == 1) return;
        row.add(start_fetch(members_, *mend_.stripe, shard, row.blocks(), {Lane::kBackground, true}));
      }
    }
    mend_.verdicts[shard] = ShardVerdict::kUnseen;
  }

  void note_losses(Row& row, uint32_t shard) {
    const Geometry& geometry = mend_.stripe->geometry;
    if (!geometry.is_mirror() && shard >= geometry.k) return;
    for (uint32_t block = row.blocks().first; block < row.blocks().end; ++block) {
      if (row.sound(shard, block) || !is_live(mend_.live[shard], block) || row.recoverable(shard, block))
        continue;
      const uint64_t position = geometry.position_of(shard % geometry.k, block);
      const auto touching = std::ranges::find_if(mend_.losses, [&](const Loss& loss) {
        return loss.position <= position && position <= loss.position + loss.length;
      });
      if (touching == mend_.losses.end()) {
        mend_.losses.push_back({position, kPayloadBytes});
      } else {
        touching->length = std::max(touching->length, position + kPayloadBytes - touching->position);
      }
    }
  }

  // A parity block whose checksum holds can still be wrong, if memory failed while it was made.
  static std::vector<bool> find_wrong_parity(Row& row, uint32_t shard) {
    std::vector<bool> wrong(row.blocks().count());
    const uint32_t k = row.stripe().geometry.k;
    if (row.stripe().geometry.is_mirror() || shard < k || row.blocks().first == 0) return wrong;
    for (uint32_t other = 0; other <= shard; ++other) {
      if (!row.has_block(other, row.blocks().first)) continue;
      if (!row.sound(other, row.blocks().first) || row.faulty(other)) return wrong;
    }
    const Bytes stored = *row.produce(shard, row.blocks());
    const Bytes computed = *row.rebuild(shard, row.blocks());
    for (size_t i = 0; i < wrong.size(); ++i) {
      wrong[i] = text_of(stored.subspan(i * kBlockBytes, kBlockBytes)) !=
                 text_of(computed.subspan(i * kBlockBytes, kBlockBytes));
    }
    return wrong;
  }

  void examine_shard(Row& row, uint32_t shard) {
    const BlockRange blocks = row.blocks();
    const std::vector<bool> wrong = find_wrong_parity(row, shard);
    std::vector<BlockRange> bad;
    bool any = false;
    for (uint32_t block = blocks.first; block < blocks.end; ++block) {
      const bool sound = row.sound(shard, block) && !wrong[block - blocks.first];
      const bool is_doubted =
          repair_ && mend_.stripe->shards[shard].unsynced && (block == 0 || row.rebuildable(shard, block));
      if ((sound && !is_doubted) || (block != 0 && !is_live(mend_.live[shard], block))) continue;
      any = any || !sound;
      if (!repair_ || (block != 0 && !row.recoverable(shard, block))) {
        mend_.verdicts[shard] = ShardVerdict::kDamaged;
        continue;
      }
      if (bad.empty() || bad.back().end != block) bad.push_back({block, block});
      ++bad.back().end;
    }
    const Error* error = row.fetch(shard)->operation->error();
    MemberCounters& counters = row.fetch(shard)->member->counters();
    if (any && error == nullptr) ++counters.checksum_errors;
    if (blocks.first == 0 && error != nullptr && error->code() == ENOENT) ++counters.read_errors;
    for (const BlockRange run : bad) patch(row, shard, run);
  }

  void patch(Row& row, uint32_t shard, BlockRange run) {
    std::shared_ptr<AlignedBuffer> buffer = make_header(members_.pool(), *mend_.stripe, shard);
    if (run.first != 0) {
      buffer = std::make_shared<AlignedBuffer>(run.bytes());
      copy_bytes(*row.rebuild(shard, run), buffer->bytes());
    }
    ShardSink& sink = sinks_
                          .try_emplace(shard, row.fetch(shard)->member, shard_name(*mend_.stripe, shard),
                                       ShardSink::Mode::kPatch, Lane::kBackground)
                          .first->second;
    sink.write(run.first, buffer, buffer->bytes(), false);
    mend_.repaired_blocks += run.count();
    if (mend_.verdicts[shard] == ShardVerdict::kSound) mend_.verdicts[shard] = ShardVerdict::kRepaired;
  }

  const Members& members_;
  Mend& mend_;
  bool repair_;
  std::map<uint32_t, ShardSink> sinks_;
};

}  // namespace

void mend_stripes(const Members& members, std::span<Mend> stripes, bool repair) {
  const uint64_t most_in_flight = members.memory().of(64 * kMiB);
  std::deque<Mender> menders;
  std::deque<std::pair<Mender*, Row>> in_flight;
  uint64_t bytes = 0;
  const auto size_of = [](const Row& row) { return row.blocks().bytes() * row.stripe().shards.size(); };
  const auto examine_oldest = [&] {
    in_flight.front().first->examine(in_flight.front().second);
    bytes -= size_of(in_flight.front().second);
    in_flight.pop_front();
  };
  for (Mend& mend : stripes) {
    Mender& mender = menders.emplace_back(members, mend, repair);
    for (const BlockRange blocks : rows_to_read(mend)) {
      bytes += size_of(in_flight.emplace_back(&mender, mender.start(blocks)).second);
      while (bytes > most_in_flight) examine_oldest();
    }
  }
  while (!in_flight.empty()) examine_oldest();
  for (Mender& mender : menders) mender.finish();
}

}  // namespace terrace
