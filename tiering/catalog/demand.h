// How many bytes the files hold and have allocated, by the redundancy that their policies ask for.
//
// The ledger says how data is stored today. The difference is the space that has been promised: to
// `fallocate`, and to policies that the data has yet to follow. The sums are kept only in memory, and
// are counted anew after each mount.
#pragma once

#include <array>
#include <cstdint>
#include <utility>

#include "codec/reed_solomon.h"
#include "tiering/catalog/inodes.h"
#include "tiering/catalog/objects.h"

namespace terrace {

using BytesByRedundancy = std::array<uint64_t, kMaxParityShards + 1>;

// The users' data, by the redundancy that was asked of the stripes that hold it.
BytesByRedundancy stored_by_redundancy(const Ledger& ledger);
// The same, less what clones and compression save.
BytesByRedundancy needed_by_redundancy(const Ledger& ledger);

class Demand {
 public:
  Demand(Database& database, const Ledger& ledger, InodeTable& inodes, ObjectTable& objects,
         const Tuning& tuning)
      : database_(database),
        ledger_(ledger),
        inodes_(inodes),
        objects_(objects),
        objects_at_once_(tuning.rows_per_transaction / 2) {}

  // Counts some more objects. False if all have been counted.
  bool count_some();
  // Until this is true, the sums lack some files.
  bool is_counted() const { return sums_.counted_to == kAllObjects; }
  const BytesByRedundancy& data_bytes() const { return sums_.data_bytes; }
  const BytesByRedundancy& reserved_bytes() const { return sums_.reserved_bytes; }
  // Rises with every change that the ledger's version does not show.
  uint64_t version() const { return version_; }

  // For every change to the sums of one of the file's objects.
  void note_change(const Inode& file, const Object& before, const Object& after);
  // Call it before the file gets its new policy.
  void change_redundancy(const Inode& file, uint32_t redundancy);

  void keep() { kept_ = sums_; }
  void undo();

 private:
  using Place = std::pair<InodeId, uint64_t>;  // of an object: its file and its part
  static constexpr Place kAllObjects{InodeId{INT64_MAX}, 0};
  struct Sums {
    Place counted_to{};
    BytesByRedundancy data_bytes{};
    BytesByRedundancy reserved_bytes{};
    bool operator==(const Sums&) const = default;
  };
  bool may_ask_for_other_than(uint32_t redundancy);
  bool take_from_ledger();
  void add(uint32_t redundancy, int64_t sign, const Object& object);

  Database& database_;
  const Ledger& ledger_;
  InodeTable& inodes_;
  ObjectTable& objects_;
  const size_t objects_at_once_;
  Sums sums_;
  Sums kept_;
  uint64_t version_ = 0;
};

}  // namespace terrace
