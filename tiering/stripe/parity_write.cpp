#include "tiering/stripe/parity_write.h"

#include <algorithm>
#include <deque>

#include "tiering/stripe/live_blocks.h"

namespace terrace {
namespace {

// Each file is read or written so many rows at a time: they share a disk, and each change costs it a seek.
constexpr uint32_t kBlocksAtOnce = 8 * kMaxCellBlocks;

class ParityWriter {
 public:
  ParityWriter(const Members& members, StripeReader& reader, const ParityWrite& write)
      : pool_(members.pool()), reader_(reader), write_(write) {
    for (uint32_t shard = group().geometry.k; shard < group().shards.size(); ++shard)
      sinks_.emplace_back(members.find(group().shards[shard].disk), shard_name(group(), shard),
                          ShardSink::Mode::kNew, Lane::kBackground);
  }

  void run() {
    const uint32_t end = group().geometry.shard_blocks + 1;
    for (uint32_t first = 1; first < end; first += kBlocksAtOnce)
      write_part({first, std::min(first + kBlocksAtOnce, end)});
    for (ShardSink& sink : sinks_) sink.drain(0, Patience::kFull);
  }

 private:
  const Stripe& group() const { return write_.group; }

  std::deque<StripeReader::Request> start_reading(const StripePtr& holder, uint32_t shard, BlockRange part) {
    part.end = std::min(part.end, holder->blocks_of(shard) + 1);
    std::deque<StripeReader::Request> requests;
    for (const BlockRange blocks : split_by_rows(holder->geometry, {&part, 1})) {
      requests.push_back({.row = Row(pool_, holder, blocks), .shard = shard, .lane = Lane::kBackground});
      reader_.start(requests.back());
    }
    return requests;
  }

  template <typename Use>
  void finish_reading(std::deque<StripeReader::Request> requests, Use use) {
    for (; !requests.empty(); requests.pop_front()) {
      const std::optional<Bytes> bytes = reader_.finish(requests.front());
      if (!bytes)
        fail(EIO, "too little of stripe {} can be read to write parity",
             number(requests.front().row.stripe().id));
      use(requests.front().row.blocks(), *bytes);
    }
  }

  void write_part(BlockRange part) {
    const BlockRange written{part.first == 1 ? 0 : part.first, part.end};
    std::vector<std::shared_ptr<AlignedBuffer>> buffers;
    const auto cell = [&](size_t i, BlockRange blocks) {
      return buffers[i]->bytes().subspan(blocks.offset() - written.offset(), blocks.bytes());
    };
    // The first column is read while the old parity is, and each further one while the one before is added.
    const auto start_column = [&](size_t i) {
      return i < write_.toggled.size()
                 ? start_reading(write_.toggled[i].holder, write_.toggled[i].shard, part)
                 : std::deque<StripeReader::Request>();
    };
    std::deque<StripeReader::Request> next = start_column(0);
    for (uint32_t i = 0; i < sinks_.size(); ++i) {
      std::ranges::fill(buffers.emplace_back(std::make_shared<AlignedBuffer>(written.bytes()))->bytes(), 0);
      if (!write_.base) continue;
      finish_reading(start_reading(write_.base, write_.base->geometry.k + i, part),
                     [&](BlockRange blocks, Bytes bytes) { copy_bytes(bytes, cell(i, blocks)); });
    }
    for (size_t column = 0; column < write_.toggled.size(); ++column) {
      finish_reading(std::exchange(next, start_column(column + 1)), [&](BlockRange blocks, Bytes bytes) {
        std::vector<MutableBytes> cells;
        cells.reserve(buffers.size());
        for (size_t i = 0; i < buffers.size(); ++i) cells.push_back(cell(i, blocks));
        toggle_in_parity(write_.toggled[column].place, bytes, cells);
      });
    }
    for (uint32_t i = 0; i < sinks_.size(); ++i) {
      const uint32_t shard = group().geometry.k + i;
      seal_blocks(shard_key(pool_, group(), shard), part.first, cell(i, part));
      if (written.first == 0) copy_bytes(make_header(pool_, group(), shard)->bytes(), buffers[i]->bytes());
      sinks_[i].drain(0, Patience::kFull);
      sinks_[i].write(written.first, buffers[i], buffers[i]->bytes(),
                      part.end > group().geometry.shard_blocks);
    }
  }

  const uint64_t pool_;
  StripeReader& reader_;
  const ParityWrite& write_;
  std::vector<ShardSink> sinks_;
};

}  // namespace

void write_parity(const Members& members, StripeReader& reader, const ParityWrite& write) {
  ParityWriter(members, reader, write).run();
}

void remove_parity(const Members& members, const Stripe& group) {
  for (uint32_t shard = group.geometry.k; shard < group.shards.size(); ++shard) {
    if (const MemberPtr member = members.find(group.shards[shard].disk))
      remove_shards(*member, {shard_name(group, shard)}, Lane::kBackground);
  }
}

}  // namespace terrace
