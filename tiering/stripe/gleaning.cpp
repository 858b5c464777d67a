#include "tiering/stripe/gleaning.h"

#include <algorithm>

#include "tiering/base/units.h"
#include "tiering/stripe/row.h"

namespace terrace {
namespace {

struct GleanedCell {
  CellRun run;
  uint64_t offset = 0;  // in the buffer
  Row row;
};

void ask_shard(const Members& members, Row& row, uint32_t shard) {
  if (!row.fetch(shard)) row.add(start_fetch(members, row.stripe(), shard, row.blocks(), {}));
}

void await_shards(const Row& row) {
  for (uint32_t shard = 0; shard < row.stripe().shards.size(); ++shard) {
    try {
      if (const FetchPtr& fetch = row.fetch(shard)) fetch->member->await(fetch->operation);
    } catch (const Error&) {
      continue;  // the row then counts its blocks as bad
    }
  }
}

// One bad sector fails a whole request, so the blocks of a request that failed are asked for singly.
std::optional<Row> reread_block(const Members& members, const StripePtr& stripe, const Row& row,
                                uint32_t block) {
  const auto failed = [](const FetchPtr& fetch) {
    const Error* error = fetch ? fetch->operation->error() : nullptr;
    return error != nullptr && error->code() == EIO && fetch->member->readable();
  };
  std::optional<Row> single;
  for (uint32_t shard = 0; shard < stripe->shards.size() && !single; ++shard) {
    if (failed(row.fetch(shard))) single.emplace(members.pool(), stripe, BlockRange{block, block + 1});
  }
  for (uint32_t shard = 0; shard < stripe->shards.size() && single; ++shard) {
    failed(row.fetch(shard)) ? ask_shard(members, *single, shard) : single->add(row.fetch(shard));
  }
  if (single) await_shards(*single);
  return single;
}

void glean_cell(const Members& members, const StripePtr& stripe, GleanedCell& cell, MutableBytes buffer,
                RangeSet& missing) {
  const CellRun& run = cell.run;
  await_shards(cell.row);
  if (!cell.row.produce(run.shard, run.blocks)) {
    for (uint32_t shard = 0; shard < stripe->shards.size(); ++shard) ask_shard(members, cell.row, shard);
    await_shards(cell.row);
  }
  Span part{cell.offset, cell.offset};
  for (uint32_t block = run.blocks.first; block < run.blocks.end; ++block) {
    const uint32_t skip = block == run.blocks.first ? run.skip : 0;
    part = {part.to, std::min(part.to + kPayloadBytes - skip, cell.offset + run.length)};
    std::optional<Row> single;
    if (!cell.row.recoverable(run.shard, block)) single = reread_block(members, stripe, cell.row, block);
    const std::optional<Bytes> bytes = (single ? *single : cell.row).produce(run.shard, {block, block + 1});
    if (!bytes) continue;
    get_payload(*bytes, skip, buffer.subspan(part.from, part.length()));
    missing.remove(part);
  }
}

void glean_payload(const Members& members, const Place& place, MutableBytes buffer, RangeSet& missing) {
  const Geometry& geometry = place.stripe->geometry;
  const uint64_t available = minus(geometry.payload_bytes(), place.position);
  const uint64_t end = std::min<uint64_t>({place.span.to, place.span.from + available, buffer.size()});
  std::vector<GleanedCell> cells;
  for (const Span span : missing.spans({place.span.from, end})) {
    for (uint64_t at = span.from; at < span.to; at += cells.back().run.length) {
      const CellRun run = geometry.locate(place.position + (at - place.span.from), span.to - at);
      cells.push_back({run, at, Row(members.pool(), place.stripe, run.blocks)});
      ask_shard(members, cells.back().row, run.shard);
    }
  }
  for (GleanedCell& cell : cells) glean_cell(members, place.stripe, cell, buffer, missing);
}

}  // namespace

std::optional<OpenFrame> glean_frame(const Members& members, const StripePtr& stripe, uint64_t position,
                                     uint32_t stored_bytes) {
  std::vector<uint8_t> stored(std::min(stored_bytes, kFrameBytes));
  RangeSet missing;
  missing.add({0, stored.size()});
  glean_payload(members, {stripe, position, {0, stored.size()}}, stored, missing);
  return missing.empty() ? OpenFrame::open(stored) : std::nullopt;
}

void glean(const Members& members, const Place& place, MutableBytes buffer, RangeSet& missing) {
  if (!place.frame) return glean_payload(members, place, buffer, missing);
  const std::vector<Span> wanted = missing.spans(place.span);
  const std::optional<OpenFrame> frame =
      wanted.empty() ? std::nullopt
                     : glean_frame(members, place.stripe, place.position, place.frame.stored_bytes);
  for (const Span span : wanted) {
    const FramePart part{.skip = static_cast<uint32_t>(place.frame.skip + span.from - place.span.from),
                         .length = static_cast<uint32_t>(span.length())};
    if (frame && frame->copy(part, buffer.subspan(span.from))) missing.remove(span);
  }
}

}  // namespace terrace
