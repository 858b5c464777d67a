// The frame_maps table, behind a cache. A map never changes.
#pragma once

#include <memory>

#include "codec/frame_map.h"
#include "tiering/base/ids.h"
#include "tiering/base/lru_map.h"
#include "tiering/catalog/database.h"

namespace terrace {

using FrameMapPtr = std::shared_ptr<const FrameMap>;

class FrameMapTable {
 public:
  static const char* const kSchema;
  explicit FrameMapTable(Database& database) : database_(database) {}

  // A map that is missing or malformed comes as an empty one, in which nothing can be found.
  FrameMapPtr get(StripeId stripe);
  void add(StripeId stripe, const FrameMap& map);
  void remove(StripeId stripe);

 private:
  Database& database_;
  LruMap<StripeId, FrameMapPtr> cache_;
};

}  // namespace terrace
