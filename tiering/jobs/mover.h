// Moves bytes of objects into new stripes. It writes and syncs the new place, and then switches
// the catalog for whatever is still current; Reclaimer frees the old place.
#pragma once

#include <set>
#include <vector>

#include "tiering/store/store.h"

namespace terrace {

// About what one step of background work holds in memory.
constexpr uint64_t kBatchBytes = 72 * kMiB;

struct Move {
  ObjectId object{};
  uint32_t from = 0;
  uint32_t to = kObjectBytes;
};

struct MoveOrder {
  // To kCached: a copy of the ranges' coded bytes. Otherwise their new home, under the file's policy.
  StripeKind kind = StripeKind::kCoded;
  uint32_t cached_copies = 1;
  bool recopies = false;  // also bytes that have so many copies already
  // Objects whose mirrored bytes keep one copy, in place, as the cached one.
  std::set<ObjectId> keep_copy;
  // Go on with less parity than the policy asks for, if there are too few disks.
  bool accept_less = false;
  // Leave the bytes waiting, rather than put them on a disk that is being emptied, as a last resort.
  bool shuns_draining = false;
};

struct MoveOutcome {
  uint64_t moved_bytes = 0;
  std::set<ObjectId> unreadable;  // some of their bytes stayed where they are
  std::set<ObjectId> waiting;     // too few disks for their redundancy
};

// Releases the lock while it reads and writes. Call it only under the job lock, which keeps the
// sources from being freed. Moves may overlap. After an error, a part may have moved.
MoveOutcome move_ranges(Store& store, Catalog::Lock& lock, const std::vector<Move>& moves,
                        const MoveOrder& order);

// The data that can be moved before the old places are freed, leaving room for users' writes.
uint64_t room_to_move(Store& store, uint32_t redundancy);

// The moves that take a stripe's primary extents out of it.
std::vector<Move> moves_out_of(Catalog& catalog, StripeId stripe);

// Takes a copy's bit from the cached extents of a hot stripe that overlap a range of its payload,
// and drops those that are left with none.
void drop_cached_copies(Store& store, StripeId stripe, uint32_t copies, Loss within = {0, UINT32_MAX});

}  // namespace terrace
