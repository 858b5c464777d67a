// What the shards on the members say of themselves, for use with a catalog that may be old.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "codec/shard.h"
#include "tiering/catalog/tables.h"

namespace terrace {

struct IndexedRecord {
  Record record;
  StripeId stripe{};
  uint64_t position = 0;  // of its bytes, or of their frame
  bool unlisted = false;  // written where the catalog has no stripe, or past its end
  FramePart frame;
};

// Where a stripe's payload was found: in shards of its own, or for a column also in a group.
struct Location {
  StripePtr stripe;
  uint64_t start = 0;
  uint64_t bytes = 0;
};

class ShardIndex {
 public:
  using Trouble = std::function<void(const std::string&)>;
  ShardIndex() = default;
  // Lists every member. `catalog` may be null. `trouble` is told of what could not be searched.
  ShardIndex(const Members& members, Tables* catalog, const Trouble& trouble);
  // Reads all stripes but the coded ones that the catalog has in use.
  void read_records(const Members& members, Tables* catalog, const Trouble& trouble);

  // The stripe with its shards where they were found: more than once if a shard is on several members.
  const std::vector<Location>& locations(StripeId stripe) const;
  // By inode. Each lies within one object.
  const std::map<InodeId, std::vector<IndexedRecord>>& records() const { return records_; }

 private:
  // False if a part of it cannot be read.
  bool scan(const Members& members, StripeId id, uint64_t listed_bytes);
  bool add_frame(const Members& members, IndexedRecord frame);

  std::map<StripeId, std::vector<Location>> stripes_;
  std::map<InodeId, std::vector<IndexedRecord>> records_;
};

}  // namespace terrace
