#include "tiering/stripe/shard_copy.h"

#include <algorithm>
#include <deque>
#include <utility>

namespace terrace {
namespace {

// Writes one shard. It gathers rows that adjoin, because a hard disk stands still between two operations.
class GatheringSink {
 public:
  GatheringSink(const Members& members, const ShardCopy& copy)
      : sink_(members.find(copy.to), shard_name(*copy.stripe, copy.shard), ShardSink::Mode::kNew,
              Lane::kBackground) {}
  ShardSink& sink() { return sink_; }

  // `blocks` hold at most one row.
  void add(uint32_t first_block, Bytes blocks) {
    constexpr size_t kGatheredBytes = 4 * kMiB + kBlockBytes;
    if (first_block != first_block_ + used_ / kBlockBytes ||
        (buffer_ && used_ + blocks.size() > buffer_->bytes().size()))
      send();
    if (!buffer_) {
      buffer_ = std::make_shared<AlignedBuffer>(std::max(kGatheredBytes, blocks.size()));
      first_block_ = first_block;
    }
    copy_bytes(blocks, buffer_->bytes().subspan(used_));
    used_ += blocks.size();
  }

  void send() {
    constexpr size_t kWritesInFlight = 3;
    if (!buffer_) return;
    const Bytes blocks = buffer_->bytes().first(std::exchange(used_, 0));
    sink_.write(first_block_, std::move(buffer_), blocks, false);
    sink_.drain(kWritesInFlight, Patience::kFull);
  }

 private:
  ShardSink sink_;
  std::shared_ptr<AlignedBuffer> buffer_;
  uint32_t first_block_ = 0;
  size_t used_ = 0;
};

struct CopyStep {
  ShardCopy* copy = nullptr;
  GatheringSink* sink = nullptr;
  std::optional<StripeReader::Request> request;  // none for the header
  bool is_last = false;
};

void take_step(uint64_t pool, StripeReader& reader, CopyStep& step) {
  ShardCopy& copy = *step.copy;
  const std::shared_ptr<AlignedBuffer> header =
      step.request ? nullptr : make_header(pool, *copy.stripe, copy.shard);
  const std::optional<Bytes> blocks = step.request ? reader.finish(*step.request) : header->bytes();
  copy.unreadable = !blocks;
  if (!blocks)
    fail(EIO, "too little of stripe {} can be read to rebuild its shard {}", number(copy.stripe->id),
         copy.shard);
  copy.bytes += blocks->size();
  step.sink->add(step.request ? step.request->row.blocks().first : 0, *blocks);
  if (step.is_last) step.sink->send();
}

// They are synced together at the end, so that the member's filesystem commits its journal once.
void copy_together(const Members& members, StripeReader& reader, std::span<ShardCopy> copies) {
  constexpr size_t kStepsInFlight = 10;
  std::deque<GatheringSink> sinks;
  std::deque<CopyStep> steps;
  const auto attempt = [](ShardCopy& copy, const auto& work) {
    try {
      if (!copy.error) work();
    } catch (const Error& error) {
      copy.error = error;
    }
  };
  const auto catch_up = [&](size_t in_flight) {
    for (; steps.size() > in_flight; steps.pop_front()) {
      attempt(*steps.front().copy, [&] { take_step(members.pool(), reader, steps.front()); });
    }
  };
  for (ShardCopy& copy : copies) {
    GatheringSink& sink = sinks.emplace_back(members, copy);
    steps.push_back({&copy, &sink});
    for (const BlockRange blocks : split_by_rows(copy.stripe->geometry, copy.live)) {
      if (copy.error) break;
      steps.push_back({&copy, &sink,
                       StripeReader::Request{.row = Row(members.pool(), copy.stripe, blocks),
                                             .shard = copy.shard,
                                             .lane = Lane::kBackground,
                                             .quiet = copy.stripe->hot()}});
      reader.start(*steps.back().request);
      catch_up(kStepsInFlight);
    }
    steps.back().is_last = true;
  }
  catch_up(0);
  for (size_t i = 0; i < copies.size(); ++i)
    attempt(copies[i], [&] { sinks[i].sink().finish(copies[i].stripe->file_bytes(copies[i].shard)); });
  for (size_t i = 0; i < copies.size(); ++i) {
    attempt(copies[i], [&] { sinks[i].sink().drain(0, Patience::kFull); });
    if (copies[i].error)
      remove_shards(*sinks[i].sink().member(), {shard_name(*copies[i].stripe, copies[i].shard)},
                    Lane::kBackground);
  }
}

}  // namespace

void copy_shards(const Members& members, StripeReader& reader, std::span<ShardCopy> copies) {
  constexpr size_t kFilesOpenAtOnce = 64;
  for (size_t at = 0; at < copies.size(); at += kFilesOpenAtOnce)
    copy_together(members, reader, copies.subspan(at, std::min(kFilesOpenAtOnce, copies.size() - at)));
}

}  // namespace terrace
