// StripeReader: reading bytes that lie in frames.
#include <algorithm>
#include <map>

#include "tiering/base/log.h"
#include "tiering/stripe/reader.h"

namespace terrace {
namespace {

struct WantedFrame {
  std::vector<uint8_t> stored;
  size_t index = 0;  // of the read that fills that
  std::vector<StripeRead*> readers;
};

// Returns the frame, unless it is damaged or all of it has been read.
OpenFramePtr hand_out(const FramePlace& place, const WantedFrame& wanted, bool was_read) {
  std::optional<OpenFrame> frame = was_read ? OpenFrame::open(wanted.stored) : std::nullopt;
  if (was_read && !frame)
    log_error("the frame at {} of stripe {} is malformed", place.second, number(place.first));
  uint64_t taken = 0;
  for (StripeRead* read : wanted.readers) {
    read->failed = !frame || !frame->copy(read->range.frame, read->to);
    taken += read->to.size();
  }
  return frame && taken < frame->data().size() ? std::make_shared<const OpenFrame>(std::move(*frame))
                                               : nullptr;
}

}  // namespace

size_t StripeReader::read_through_frames(std::span<StripeRead> reads, Lane lane) {
  const uint64_t most_stored = members_.memory().of(24 * kMiB);
  std::map<FramePlace, WantedFrame> frames;
  std::vector<StripeRead> stored;
  std::vector<std::pair<StripeRead*, size_t>> plain;  // with its place in `stored`
  size_t count = 0;
  for (uint64_t bytes = 0; count < reads.size() && bytes < most_stored; ++count) {
    StripeRead& read = reads[count];
    if (!read.range.frame) {
      plain.emplace_back(&read, stored.size());
      stored.push_back(read);
    } else if (const OpenFramePtr cached = frames_.find(read.range.origin())) {
      read.failed = !cached->copy(read.range.frame, read.to);
    } else {
      WantedFrame& frame = frames[read.range.origin()];
      frame.readers.push_back(&read);
      if (frame.readers.size() > 1) continue;
      frame.stored.resize(read.range.length);
      frame.index = stored.size();
      stored.push_back({read.range.as_stored(), frame.stored, read.impatient});
      bytes += read.range.length;
    }
  }
  read_payload(stored, lane);
  for (const auto& [read, index] : plain) read->failed = stored[index].failed;
  for (const auto& [place, wanted] : frames) {
    OpenFramePtr rest = hand_out(place, wanted, !stored[wanted.index].failed);
    if (rest && lane != Lane::kBackground) frames_.add(place, std::move(rest));
  }
  return count;
}

void StripeReader::read(std::span<StripeRead> reads, Lane lane) {
  if (std::ranges::none_of(reads, [](const StripeRead& one) { return bool{one.range.frame}; }))
    return read_payload(reads, lane);
  while (!reads.empty()) reads = reads.subspan(read_through_frames(reads, lane));
}

}  // namespace terrace
