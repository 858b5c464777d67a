// The first two steps of a move: finding the bytes, and reading them.
#pragma once

#include <atomic>
#include <deque>
#include <set>
#include <vector>

#include "tiering/moves/purpose.h"
#include "tiering/stripe/packing.h"

namespace terrace {

// Bytes of an object that are to move. Holes in it are passed over.
struct MoveRange {
  ObjectId object{};
  uint32_t from = 0;
  uint32_t to = kObjectBytes;
};

// In order of object and offset. No byte may be switched twice.
std::vector<MoveRange> without_overlaps(std::vector<MoveRange> ranges);

// Bytes that lie in one place, as the catalog had them when they were looked up.
struct MoveSource {
  InodeId directory{};
  InodeId inode{};
  uint64_t part = 0;
  ObjectId object{};
  uint64_t generation = 0;
  std::optional<Target> target;  // empty if the object must wait
  Source source;
  bool is_shared = false;  // its stripe has clones

  uint32_t end() const { return source.offset + source.length(); }
};

// In the order of the ranges. An object that must wait gives one with no bytes.
std::vector<MoveSource> find_move_sources(Catalog& catalog, Guarded<Space> space,
                                          const std::vector<MoveRange>& ranges, const MovePurpose& purpose);

// One batch in memory.
struct Cargo {
  std::vector<MoveSource> sources;
  std::optional<AlignedBuffer> memory;
  std::deque<Piece> pieces;       // a piece's tag is the index of its first source
  std::set<ObjectId> unreadable;  // the pieces lack some of their bytes
  std::set<ObjectId> relying;     // see drop_repeats()

  // The sources must be pinned. Throws if the host keeps them from being read, and ECANCELED once `stopping`
  // is set.
  void read(const Members& members, StripeReader& reader, const std::atomic<bool>& stopping);
};

}  // namespace terrace
