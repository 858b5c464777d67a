// Where an object's bytes can be read, and reading them from the better place.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/stripe/reader.h"

namespace terrace {

// A run of an object's bytes that lies in one primary extent, and in one cached copy or none.
struct Source {
  uint32_t offset = 0;  // in the object
  StripeRange primary;
  std::optional<StripeRange> cached;

  uint32_t length() const { return static_cast<uint32_t>(primary.length); }
  // Takes the first `bytes` away.
  Source split_off(uint32_t bytes);
  bool hot() const { return cached || primary.stripe->hot(); }
};

// In order, leaving out holes. Needs the catalog lock.
std::vector<Source> find_sources(Catalog& catalog, const Object& object, uint32_t from, uint32_t to);

struct SourceRead {
  Source source;
  MutableBytes to;
  bool failed = false;
};
// Falls back from one place to the other. Call it without the catalog lock.
void read_sources(const Members& members, StripeReader& reader, std::span<SourceRead> reads, Lane lane);

// When a read of the range's start is expected to end, in seconds; very late if its disk is away.
double expected_finish(const Members& members, const StripeRange& range);

}  // namespace terrace
