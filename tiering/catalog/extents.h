// The extents table. Changing an extent also changes the sums in its object (which the caller
// saves), its stripe and its inode.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "tiering/base/range_set.h"
#include "tiering/catalog/held_sums.h"
#include "tiering/catalog/inodes.h"
#include "tiering/catalog/objects.h"
#include "tiering/catalog/stripes.h"

namespace terrace {

// Within a layer, an object's extents never overlap. In a coded stripe they may: those are clones. The cache
// lies only over coded bytes.
enum class Layer : uint8_t { kPrimary, kCache };

struct Extent {
  ObjectId object{};
  Layer layer{};
  uint32_t offset = 0;  // in the object
  uint32_t length = 0;
  StripeId stripe{};      // none: allocated but never written, and reads as zeros
  uint64_t position = 0;  // in the stripe's payload; if that has frames, in the plain one
  uint32_t copies = 0;    // in a hot stripe, a bit for each shard that has these bytes
  SnapshotId born{};      // see snapshots.h. It means nothing for a cached copy, or for bytes never written

  uint32_t end() const { return offset + length; }
  // The part that lies between two offsets, which must overlap it.
  Extent clipped(uint32_t from, uint32_t to) const;
  // Adds it to (sign 1) or takes it from (-1) the sums. `in` is null if it has no stripe, and `frames` if
  // that has none.
  void count(int64_t sign, Object& owner, Stripe* in, const FrameMap* frames = nullptr) const;
  bool operator==(const Extent&) const = default;
};

// The stripes that have a holder's extents: a group's columns, or else the stripe itself.
std::vector<StripeId> owners_of_extents(const Stripe& holder);
// The part of the holder's payload that it takes to read an extent.
Span payload_of(StripeTable& stripes, const Stripe& holder, const Extent& extent);

// A range of an object in which few extents lie, and those extents: whole and in order.
struct ExtentRun {
  std::vector<Extent> extents;
  uint32_t from = 0;
  uint32_t to = 0;
};

// An object may have millions of extents, so most of these take only the first part of their range.
class ExtentTable {
 public:
  static const char* const kSchema;
  ExtentTable(Database& database, InodeTable& inodes, StripeTable& stripes, HeldSums& held,
              const Tuning& tuning)
      : database_(database),
        inodes_(inodes),
        stripes_(stripes),
        held_(held),
        run_length_(std::max(tuning.rows_per_transaction / 8, 2U)) {}

  // How many extents a run has at most.
  size_t run_length() const { return run_length_; }
  // The front of a range, and its back.
  ExtentRun front(ObjectId object, Layer layer, uint32_t from, uint32_t to);
  ExtentRun back(ObjectId object, Layer layer, uint32_t from, uint32_t to);
  // In order of position, from after `last` on.
  std::vector<Extent> in_stripe(StripeId stripe, const Extent& last = {}, size_t limit = SIZE_MAX);
  // The last ones, in reverse order.
  std::vector<Extent> last_in_stripe(StripeId stripe, size_t limit);
  // All of an object's. Only for programs that have the catalog to themselves.
  std::vector<Extent> all_of(ObjectId object, Layer layer);

  // The range must be free in its layer.
  void add(Object& object, const Extent& extent);
  void remove(Object& object, const Extent& extent);
  // Counts an object's primary extents for another file. The caller saves the object as that file's.
  void change_owner(const std::vector<Extent>& extents, InodeId from, InodeId to);
  // Frees the run's range, shortening and splitting its extents.
  void cut(Object& object, const ExtentRun& run);
  // Frees the front of a range in one layer, and returns where that ends.
  uint32_t cut_front(Object& object, Layer layer, uint32_t from, uint32_t to);
  // These free the front or the back of a range in both layers, and return what the primary one had there.
  ExtentRun clear_front(Object& object, uint32_t from, uint32_t to);
  ExtentRun clear_back(Object& object, uint32_t from, uint32_t to);

 private:
  void count_in_file(int64_t sign, InodeId inode, const Extent& extent);
  void count(int64_t sign, Object& object, const Extent& extent);

  Database& database_;
  InodeTable& inodes_;
  StripeTable& stripes_;
  HeldSums& held_;
  const size_t run_length_;
};

}  // namespace terrace
