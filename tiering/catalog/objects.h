// The objects table: one row for each range of a file that has anything in it.
#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <vector>

#include "tiering/base/ids.h"
#include "tiering/base/units.h"
#include "tiering/catalog/ledger.h"

namespace terrace {

constexpr uint32_t kObjectBytes = 8 * kMiB;

enum class ObjectState : uint8_t { kEmpty, kMirrored, kCached, kCoded };

// The byte counts are sums over its extents, and are kept by ExtentTable.
struct Object {
  ObjectId id{};
  InodeId inode{};
  uint64_t part = 0;        // it starts at part * kObjectBytes
  uint64_t generation = 0;  // rises whenever its contents change
  uint64_t mirrored_bytes = 0;
  uint64_t coded_bytes = 0;
  uint64_t cached_bytes = 0;    // of the coded ones
  uint64_t reserved_bytes = 0;  // allocated, never written
  uint64_t mirrored_raw_bytes = 0;
  uint64_t cached_raw_bytes = 0;
  std::optional<double> expiry;       // M-Landlord's; none unless it is hot
  std::optional<int64_t> written_at;  // seconds since 1970; none once destage has nothing to do for it

  uint64_t start() const { return part * kObjectBytes; }
  // An offset of the file as one of this object, or the nearer of its ends.
  uint32_t within(uint64_t offset) const {
    return static_cast<uint32_t>(std::min<uint64_t>(minus(offset, start()), kObjectBytes));
  }
  uint64_t data_bytes() const { return mirrored_bytes + coded_bytes; }
  uint64_t hot_raw_bytes() const { return mirrored_raw_bytes + cached_raw_bytes; }
  ObjectState state() const;
  // Calls add(account, key, amount) for all that this object counts for in the ledger.
  void tally(const std::function<void(Account, uint64_t, uint64_t)>& add) const;
};

class ObjectTable {
 public:
  static const char* const kSchema;
  ObjectTable(Database& database, Ledger& ledger) : database_(database), ledger_(ledger) {}

  std::optional<Object> find(ObjectId id);
  std::optional<Object> find(InodeId inode, uint64_t part);
  // The one there is, or an empty one with a new id.
  Object find_or_start(InodeId inode, uint64_t part);
  // In order, from `part` on.
  std::vector<Object> of_file(InodeId inode, uint64_t part, size_t limit);
  // Of all files, in order of inode and part.
  std::vector<Object> after(InodeId inode, uint64_t part, size_t limit);
  std::optional<Object> last_of_file(InodeId inode);
  // `before` is the object as it was found. One that is left with nothing is deleted. One that passes to
  // another file must keep its sums.
  void save(const Object& before, const Object& after);

  // These two give up to `limit` of those that come after the given pair, and none only at the end. The first
  // is in order of expiry and id, and the second of written_at and id.
  std::vector<Object> expiring_after(double expiry, ObjectId id, size_t limit);
  std::vector<Object> written_after(int64_t seconds, ObjectId id, size_t limit);

 private:
  Database& database_;
  Ledger& ledger_;
};

}  // namespace terrace
