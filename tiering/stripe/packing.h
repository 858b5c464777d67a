// Lays pieces of files out in stripes. Pure arithmetic.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <vector>

#include "codec/shard.h"

namespace terrace {

struct Frame;

// A run of a file's bytes, within one object, in memory that its owner keeps alive. Or a frame.
struct Piece {
  Record record;
  std::vector<Bytes> data;             // record.length bytes in all
  size_t tag = 0;                      // for the owner; the parts of a split piece share it
  std::shared_ptr<const Frame> frame;  // it is never split

  // Takes the first `length` bytes away, which must leave some.
  Piece split_off(uint32_t length);
};

struct Frame {
  std::vector<Piece> runs;
  std::vector<uint8_t> stored;
};

struct PackedPiece {
  Piece piece;
  uint64_t position = 0;  // of its bytes; its record stands just before them
};

// Takes pieces from the front to append them at block `geometry.shard_blocks + 1` of a hot stripe,
// which grows by at most `max_blocks`.
std::vector<PackedPiece> pack_append(std::deque<Piece>& pieces, Geometry& geometry, uint32_t max_blocks);

enum class Padding {
  kAllowed,  // a small file stays within one cell, unless the stripe cannot afford that
  kNone,     // for a pool that has no room to spare
};

// Takes pieces from the front for a new coded stripe of geometry.k data shards, and sets the length
// of its shards and cells: as short as will do, and at most `max_blocks`.
std::vector<PackedPiece> pack_coded(std::deque<Piece>& pieces, Geometry& geometry, uint32_t max_blocks,
                                    Padding padding = Padding::kAllowed);

uint64_t packed_bytes(const std::deque<Piece>& pieces);

}  // namespace terrace
