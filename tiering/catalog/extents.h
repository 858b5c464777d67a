// The extents table. Changing an extent also changes the sums in its object (which the caller
// saves), its stripe and its inode.
#pragma once

#include <cstdint>
#include <vector>

#include "tiering/catalog/inodes.h"
#include "tiering/catalog/objects.h"
#include "tiering/catalog/stripes.h"

namespace terrace {

// Within a layer, an object's extents never overlap. The cache lies only over coded bytes.
enum class Layer : uint8_t { kPrimary, kCache };

struct Extent {
  ObjectId object{};
  Layer layer{};
  uint32_t offset = 0;  // in the object
  uint32_t length = 0;
  StripeId stripe{};      // none: allocated but never written, and reads as zeros
  uint64_t position = 0;  // in the stripe's payload
  uint32_t copies = 0;    // in a hot stripe, a bit for each shard that has these bytes

  uint32_t end() const { return offset + length; }
  // The part that lies between two offsets, which must overlap it.
  Extent clipped(uint32_t from, uint32_t to) const;
  // Adds it to (sign 1) or takes it from (-1) the sums. `in` is null if it has no stripe.
  void count(int64_t sign, Object& owner, Stripe* in) const;
  bool operator==(const Extent&) const = default;
};

class ExtentTable {
 public:
  static const char* const kSchema;
  ExtentTable(Database& database, InodeTable& inodes, StripeTable& stripes)
      : database_(database), inodes_(inodes), stripes_(stripes) {}

  // Those that overlap the range, whole and in order.
  std::vector<Extent> find(ObjectId object, Layer layer, uint32_t from = 0, uint32_t to = kObjectBytes);
  // In order of position.
  std::vector<Extent> in_stripe(StripeId stripe);
  // Where the last bytes that a hot stripe's shard holds end, in the payload. 0 if it holds none.
  uint64_t live_end(StripeId stripe, uint32_t shard);

  // The range must be free in its layer.
  void add(Object& object, const Extent& extent);
  void remove(Object& object, const Extent& extent);
  // Frees a range, shortening and splitting extents.
  void cut(Object& object, Layer layer, uint32_t from, uint32_t to);

 private:
  void count(int64_t sign, Object& object, const Extent& extent);

  Database& database_;
  InodeTable& inodes_;
  StripeTable& stripes_;
};

}  // namespace terrace
