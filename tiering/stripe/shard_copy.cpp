#include "tiering/stripe/shard_copy.h"

#include <algorithm>
#include <deque>

namespace terrace {
namespace {

struct CopyStep {
  ShardCopy* copy = nullptr;
  ShardSink* sink = nullptr;
  std::optional<StripeReader::Request> request;  // none for the header alone
};

void take_step(uint64_t pool, StripeReader& reader, CopyStep& step) {
  constexpr size_t kWritesInFlight = 8;
  ShardCopy& copy = *step.copy;
  const std::optional<Bytes> blocks = step.request ? reader.finish(*step.request) : Bytes();
  copy.unreadable = !blocks;
  if (!blocks)
    fail(EIO, "too little of stripe {} can be read to rebuild its shard {}", number(copy.stripe->id),
         copy.shard);
  const uint32_t first = step.request ? step.request->row.blocks().first : 1;
  const auto buffer = std::make_shared<AlignedBuffer>(blocks->size() + (first == 1 ? kBlockBytes : 0));
  if (first == 1)
    std::ranges::copy(make_header(pool, *copy.stripe, copy.shard)->bytes(), buffer->bytes().begin());
  std::ranges::copy(*blocks, buffer->bytes().last(blocks->size()).begin());
  copy.bytes += buffer->bytes().size();
  step.sink->write(first == 1 ? 0 : first, buffer, buffer->bytes(), false);
  step.sink->drain(kWritesInFlight, Patience::kFull);
}

// They are synced together at the end, so that the member's filesystem commits its journal once.
void copy_together(const Members& members, StripeReader& reader, std::span<ShardCopy> copies) {
  constexpr size_t kStepsInFlight = 6;
  std::deque<ShardSink> sinks;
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
    ShardSink& sink = sinks.emplace_back(members.find(copy.to), ShardName{copy.stripe->id, copy.shard},
                                         ShardSink::Mode::kNew, Lane::kBackground);
    // The header goes with block 1 if that is live. Alone, ext4 puts it far away, among small files.
    if (copy.live.empty() || copy.live.front().first != 1) steps.push_back({&copy, &sink});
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
  }
  catch_up(0);
  for (size_t i = 0; i < copies.size(); ++i)
    attempt(copies[i], [&] { sinks[i].finish(copies[i].stripe->geometry.shard_bytes()); });
  for (size_t i = 0; i < copies.size(); ++i) {
    attempt(copies[i], [&] { sinks[i].drain(0, Patience::kFull); });
    if (copies[i].error)
      remove_shards(*sinks[i].member(), {{copies[i].stripe->id, copies[i].shard}}, Lane::kBackground);
  }
}

}  // namespace

void copy_shards(const Members& members, StripeReader& reader, std::span<ShardCopy> copies) {
  constexpr size_t kFilesOpenAtOnce = 64;
  for (size_t at = 0; at < copies.size(); at += kFilesOpenAtOnce)
    copy_together(members, reader, copies.subspan(at, std::min(kFilesOpenAtOnce, copies.size() - at)));
}

}  // namespace terrace
