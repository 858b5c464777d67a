#include "tiering/stripe/packing.h"

#include <algorithm>
#include <utility>

namespace terrace {
namespace {

// A piece up to this size is neither split nor laid across cells.
constexpr uint32_t kSmallPieceBytes = 64 * 1024;

struct Slot {
  uint64_t position = 0;
  uint32_t length = 0;  // less than the piece's only in the last slot
};

// Where the pieces at the front would go, from `position` to the end of the stripe.
std::vector<Slot> lay_out(const std::deque<Piece>& pieces, const Geometry& geometry, uint64_t position,
                          Padding padding) {
  const uint64_t end = geometry.payload_bytes();
  const uint64_t unsplit = padding == Padding::kAllowed ? kSmallPieceBytes : 0;
  const uint64_t small = std::min(unsplit, uint64_t{geometry.cell_blocks} * kPayloadBytes / 2);
  std::vector<Slot> slots;
  for (const Piece& piece : pieces) {
    const uint32_t length = piece.record.length;
    position += kRecordBytes;
    if (position >= end) break;
    if (geometry.k > 1 && length <= small) {
      const uint32_t in_cell = geometry.locate(position, length).length;
      if (in_cell < length) position += in_cell;
    }
    const bool stays_whole = piece.frame || (length <= unsplit && !slots.empty());
    if (position >= end || (position + length > end && stays_whole)) break;
    slots.push_back({position, static_cast<uint32_t>(std::min<uint64_t>(length, end - position))});
    position += slots.back().length;
  }
  return slots;
}

// Such a stripe would count as sparse, and df would promise its padding.
bool wastes_too_much(const std::vector<Slot>& slots, const Geometry& geometry) {
  constexpr uint64_t kMostWastedShare = 16;
  uint64_t wasted = geometry.payload_bytes();
  for (const Slot& slot : slots) wasted -= kRecordBytes + slot.length;
  return wasted > std::max<uint64_t>(kSmallPieceBytes, geometry.payload_bytes() / kMostWastedShare);
}

std::vector<PackedPiece> take_pieces(std::deque<Piece>& pieces, const std::vector<Slot>& slots) {
  std::vector<PackedPiece> packed;
  packed.reserve(slots.size());
  for (const Slot& slot : slots) {
    if (slot.length < pieces.front().record.length) {
      packed.push_back({pieces.front().split_off(slot.length), slot.position});
    } else {
      packed.push_back({std::move(pieces.front()), slot.position});
      pieces.pop_front();
    }
  }
  return packed;
}

// A frame that no stripe of this size could take is given up.
void make_front_fit(std::deque<Piece>& pieces, uint64_t payload_bytes) {
  if (pieces.empty() || !pieces.front().frame || kRecordBytes + pieces.front().record.length <= payload_bytes)
    return;
  const std::shared_ptr<const Frame> frame = pieces.front().frame;
  pieces.pop_front();
  pieces.insert(pieces.begin(), frame->runs.begin(), frame->runs.end());
}

void set_shard_blocks(Geometry& geometry, uint32_t blocks) {
  geometry.shard_blocks = blocks;
  geometry.cell_blocks = static_cast<uint32_t>(divide_up(blocks, divide_up(blocks, kMaxCellBlocks)));
}

}  // namespace

Piece Piece::split_off(uint32_t length) {
  Piece head{record, {}, tag};
  head.record.length = length;
  record.offset += length;
  record.length -= length;
  auto part = data.begin();
  for (; part->size() <= length; length -= static_cast<uint32_t>((part++)->size()))
    head.data.push_back(*part);
  if (length != 0) head.data.push_back(part->first(length));
  *part = part->subspan(length);
  data.erase(data.begin(), part);
  return head;
}

uint64_t packed_bytes(const std::deque<Piece>& pieces) {
  uint64_t bytes = 0;
  for (const Piece& piece : pieces) bytes += kRecordBytes + piece.record.length;
  return bytes;
}

std::vector<PackedPiece> pack_append(std::deque<Piece>& pieces, Geometry& geometry, uint32_t max_blocks) {
  make_front_fit(pieces, uint64_t{max_blocks} * kPayloadBytes);
  Geometry longest = geometry;
  longest.shard_blocks += max_blocks;
  const std::vector<Slot> slots = lay_out(pieces, longest, geometry.payload_bytes(), Padding::kAllowed);
  if (!slots.empty()) geometry.shard_blocks = blocks_for(slots.back().position + slots.back().length);
  return take_pieces(pieces, slots);
}

std::vector<PackedPiece> pack_coded(std::deque<Piece>& pieces, Geometry& geometry, uint32_t max_blocks,
                                    Padding padding) {
  make_front_fit(pieces, uint64_t{geometry.k} * max_blocks * kPayloadBytes);
  // Stripes of equal size, where several are needed, leave no tiny last one.
  const uint64_t bytes = packed_bytes(pieces);
  const uint64_t stripes = divide_up(bytes, uint64_t{geometry.k} * max_blocks * kPayloadBytes);
  const uint64_t first_frame = pieces.front().frame ? kRecordBytes + pieces.front().record.length : 0;
  const uint32_t least_blocks =
      blocks_for(divide_up(std::max(divide_up(bytes, stripes), first_frame), geometry.k));
  uint32_t blocks = least_blocks;
  while (true) {
    set_shard_blocks(geometry, std::min(blocks, max_blocks));
    const std::vector<Slot> slots = lay_out(pieces, geometry, 0, padding);
    const bool all = slots.size() == pieces.size() && slots.back().length == pieces.back().record.length;
    if (all || stripes > 1 || blocks >= max_blocks) {
      // Without padding the positions do not depend on the cells, so it can end with its last frame.
      if (padding == Padding::kNone)
        set_shard_blocks(geometry,
                         blocks_for(divide_up(slots.back().position + slots.back().length, geometry.k)));
      if (padding == Padding::kNone || !wastes_too_much(slots, geometry)) return take_pieces(pieces, slots);
      padding = Padding::kNone;
      blocks = least_blocks;
      continue;
    }
    blocks += 1 + blocks / 512;
  }
}

}  // namespace terrace
