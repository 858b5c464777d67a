// Where an object's bytes can be read, and reading them from the better place.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/stripe/reader.h"

namespace terrace {

// A run of an object's bytes that lies in one primary extent, in one frame or none, and in one cached copy or
// none.
struct Source {
  uint32_t offset = 0;  // in the object
  StripeRange primary;
  std::optional<StripeRange> cached;
  SnapshotId born{};
  StripeId stripe{};  // this and the next as the extent has them
  uint64_t position = 0;

  uint32_t length() const { return static_cast<uint32_t>(primary.file_bytes()); }
  // Takes the first `bytes` away.
  Source split_off(uint32_t bytes);
  bool hot() const { return cached || primary.stripe->hot(); }
  // None unless the primary bytes are in a column.
  DiskId column_disk() const;
};

// Those of the front of a range, in order and leaving out holes.
struct SourceRun {
  std::vector<Source> sources;
  uint32_t to = 0;  // where that front ends
};
SourceRun find_sources(Tables& tables, const Object& object, uint32_t from, uint32_t to);
// Those of a whole range, each as it was at some moment of the call. It stops early once it has `enough`.
std::vector<Source> sources_of(Catalog& catalog, ObjectId object, uint32_t from = 0,
                               uint32_t to = kObjectBytes, size_t enough = SIZE_MAX);
// Those of a whole object. Only for programs that have the catalog to themselves.
std::vector<Source> all_sources(Tables& tables, const Object& object);

struct SourceRead {
  Source source;
  MutableBytes to;
  bool failed = false;
};
// Falls back from one place to the other.
void read_sources(const Members& members, StripeReader& reader, std::span<SourceRead> reads, Lane lane);

// When a read of the range's start is expected to end, in seconds; very late if its disk is away.
double expected_finish(const Members& members, const StripeRange& range);

}  // namespace terrace
