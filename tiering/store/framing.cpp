#include "tiering/store/framing.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <thread>
#include <utility>

#include "tiering/catalog/objects.h"

namespace terrace {
namespace {

// Whether they were one piece before it was cut up for frames.
bool were_one(size_t tag, const Record& first, const Piece& second) {
  const Record& next = second.record;
  return tag == second.tag && first.inode == next.inode && first.generation == next.generation &&
         first.offset + first.length == next.offset && next.offset % kObjectBytes != 0;
}

// Small files share a frame. A large one is cut at multiples of a frame's size, as the kernel's reads are.
Frame take_frame(std::deque<Piece>& pieces) {
  Frame frame;
  for (uint64_t room = kFrameBytes; !pieces.empty();) {
    Piece& next = pieces.front();
    const auto length = static_cast<uint32_t>(
        std::min<uint64_t>(next.record.length, kFrameBytes - next.record.offset % kFrameBytes));
    if (length > room) break;
    room = minus(room, length + kFrameRunBytes);
    if (length < next.record.length) {
      frame.runs.push_back(next.split_off(length));
      break;
    }
    frame.runs.push_back(std::move(next));
    pieces.pop_front();
  }
  return frame;
}

std::vector<Bytes> data_of(const Frame& frame) {
  std::vector<Bytes> data;
  for (const Piece& run : frame.runs) data.insert(data.end(), run.data.begin(), run.data.end());
  return data;
}

void compress_all(const std::vector<Frame*>& frames, Compression level, Execution execution) {
  // Starting a thread, and its compressor, costs about as much as one frame.
  constexpr size_t kFramesPerThread = 4;
  constexpr size_t kMostThreads = 16;
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    FrameWriter writer(level);
    for (size_t index = next++; index < frames.size(); index = next++) {
      std::vector<Record> records;
      for (const Piece& run : frames[index]->runs) records.push_back(run.record);
      frames[index]->stored = writer.compress(records, data_of(*frames[index]));
    }
  };
  const size_t threads =
      std::min({size_t{std::thread::hardware_concurrency()}, kMostThreads, frames.size() / kFramesPerThread});
  std::vector<std::future<void>> helpers;
  while (execution == Execution::kThreads && helpers.size() + 1 < threads)
    helpers.push_back(std::async(std::launch::async | std::launch::deferred, work));
  if (!frames.empty()) work();
  for (std::future<void>& helper : helpers) helper.get();
}

void add_plain(std::deque<Piece>& pieces, Piece&& piece) {
  if (pieces.empty() || pieces.back().frame || !were_one(pieces.back().tag, pieces.back().record, piece))
    return pieces.push_back(std::move(piece));
  pieces.back().record.length += piece.record.length;
  pieces.back().data.insert(pieces.back().data.end(), piece.data.begin(), piece.data.end());
}

}  // namespace

uint64_t frame_front(std::deque<Piece>& plain, std::deque<Piece>& framed, Compression level,
                     Execution execution) {
  constexpr size_t kFramesAtOnce = 128;
  std::deque<Frame> frames;
  std::vector<Frame*> promising;
  while (!plain.empty() && frames.size() < kFramesAtOnce) {
    Frame& frame = frames.emplace_back(take_frame(plain));
    if (seems_compressible(data_of(frame))) promising.push_back(&frame);
  }
  compress_all(promising, level, execution);
  uint64_t memory = 0;
  for (Frame& frame : frames) {
    memory += frame.stored.size();
    if (frame.stored.empty()) {
      for (Piece& run : frame.runs) add_plain(framed, std::move(run));
      continue;
    }
    const auto kept = std::make_shared<const Frame>(std::move(frame));
    Record record = kept->runs.front().record;
    record.length = static_cast<uint32_t>(kept->stored.size());
    record.is_frame = true;
    framed.push_back({record, {kept->stored}, 0, kept});
  }
  return memory;
}

StripeContents contents_of(const std::vector<PackedPiece>& pieces) {
  StripeContents contents;
  std::vector<PositionedRun>& runs = contents.runs;
  const auto goes_on = [&](const Piece& piece) {
    return !runs.empty() && were_one(runs.back().tag, runs.back().record, piece);
  };
  const auto add = [&](const Piece& piece, uint64_t position) {
    if (!goes_on(piece) || runs.back().position + runs.back().record.length != position)
      return runs.push_back({piece.tag, piece.record, position});
    runs.back().record.length += piece.record.length;
  };
  if (std::ranges::any_of(pieces, [](const PackedPiece& one) { return one.piece.frame != nullptr; }))
    contents.frames.emplace();
  for (const auto& [piece, position] : pieces) {
    if (!piece.frame) {
      add(piece, contents.frames ? contents.frames->add_plain(position, piece.record.length, goes_on(piece))
                                 : position);
      continue;
    }
    const uint64_t start = contents.frames->end();
    uint32_t length = 0;
    for (const Piece& run : piece.frame->runs)
      add(run, start + std::exchange(length, length + run.record.length));
    contents.frames->add_frame(position, piece.record.length, length);
  }
  return contents;
}

}  // namespace terrace
