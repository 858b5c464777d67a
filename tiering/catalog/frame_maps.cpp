#include "tiering/catalog/frame_maps.h"

namespace terrace {

const char* const FrameMapTable::kSchema = "CREATE TABLE frame_maps (stripe INTEGER PRIMARY KEY, map BLOB);";

FrameMapPtr FrameMapTable::get(StripeId stripe) {
  // The longest takes about 30 KiB.
  constexpr size_t kMostCached = 256;
  if (const FrameMapPtr* cached = cache_.find(stripe)) return *cached;
  const std::string stored =
      database_.value<std::string>("SELECT map FROM frame_maps WHERE stripe = ?", stripe).value_or("");
  if (cache_.size() == kMostCached) cache_.erase_oldest();
  return cache_[stripe] =
             std::make_shared<const FrameMap>(FrameMap::decode(bytes_of(stored)).value_or(FrameMap()));
}

void FrameMapTable::add(StripeId stripe, const FrameMap& map) {
  const std::vector<uint8_t> bytes = map.encode();
  database_.run("INSERT INTO frame_maps (stripe, map) VALUES (?, ?)", stripe, text_of(bytes));
}

void FrameMapTable::remove(StripeId stripe) {
  database_.run("DELETE FROM frame_maps WHERE stripe = ?", stripe);
  cache_.erase(stripe);
}

}  // namespace terrace
