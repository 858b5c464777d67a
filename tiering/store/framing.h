// Compresses pieces into frames on their way to a coded stripe, and says where their bytes then lie.
#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "codec/frame_map.h"
#include "tiering/base/execution.h"
#include "tiering/stripe/packing.h"

namespace terrace {

// Moves some megabytes from the front of `plain` to the back of `framed`, as frames where that pays. Returns
// the memory that those take. With threads it uses all cores.
uint64_t frame_front(std::deque<Piece>& plain, std::deque<Piece>& framed, Compression level,
                     Execution execution);

// A run of a file's bytes, with its position as an extent has it.
struct PositionedRun {
  size_t tag = 0;
  Record record;
  uint64_t position = 0;
};
struct StripeContents {
  std::vector<PositionedRun> runs;
  std::optional<FrameMap> frames;  // empty if it has none
};
StripeContents contents_of(const std::vector<PackedPiece>& pieces);

}  // namespace terrace
