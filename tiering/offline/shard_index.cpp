#include "tiering/offline/shard_index.h"

#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/offline/listing.h"
#include "tiering/store/file_ranges.h"
#include "tiering/stripe/gleaning.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {
namespace {

struct Sighting {
  uint32_t shard = 0;
  MemberPtr member;
};

// From the first sound header. A stripe that grows by appends is as long as its longest file.
std::optional<Stripe> describe_stripe(uint64_t pool, StripeId id, const std::vector<Sighting>& sightings,
                                      const StripePtr& listed) {
  std::optional<Geometry> geometry;
  if (listed) geometry = listed->geometry;
  if (listed && listed->hot()) geometry->shard_blocks = 0;
  uint64_t longest = 0;
  for (const Sighting& seen : sightings) {
    if (geometry && geometry->shard_blocks != 0) break;
    try {
      const std::string path = shard_path({id, seen.shard});
      longest = std::max(longest, size_on_member(*seen.member, path));
      if (geometry) continue;
      const std::vector<uint8_t> header = read_from_member(*seen.member, path, 0, kBlockBytes);
      geometry = decode_shard_header({pool, number(id), seen.shard}, header);
      if (!geometry) geometry = decode_shard_header({pool, number(id), 0}, header);
    } catch (const Error&) {
      continue;  // another shard may tell
    }
  }
  if (!geometry) return std::nullopt;
  const bool grows = geometry->shard_blocks == 0;
  if (grows) geometry->shard_blocks = static_cast<uint32_t>(minus(longest / kBlockBytes, 1));
  if (!geometry->valid() || (grows && geometry->k != 1)) return std::nullopt;
  return Stripe{.id = id, .kind = grows ? StripeKind::kMirrored : StripeKind::kCoded, .geometry = *geometry};
}

// Empty unless the files are a group's parity.
std::optional<Stripe> describe_group(uint64_t pool, StripeId id, const std::vector<Sighting>& sightings,
                                     const StripePtr& listed) {
  if (listed)
    return listed->is_group()
               ? std::optional(Stripe{
                     .id = id, .kind = listed->kind, .geometry = listed->geometry, .seats = listed->seats})
               : std::nullopt;
  for (const Sighting& seen : sightings) {
    if (seen.shard == 0) break;
    try {
      const std::vector<uint8_t> block =
          read_from_member(*seen.member, shard_path({id, seen.shard}), 0, kBlockBytes);
      if (const std::optional<GroupHeader> header =
              decode_group_header({pool, number(id), seen.shard}, block))
        return Stripe{
            .id = id, .kind = StripeKind::kGroup, .geometry = header->geometry(), .seats = header->seats};
    } catch (const Error&) {
      continue;  // another shard may tell
    }
  }
  return std::nullopt;
}

// Its parity, and its columns' files.
std::vector<Sighting> sightings_in(const Stripe& group,
                                   const std::map<StripeId, std::vector<Sighting>>& sightings) {
  std::vector<Sighting> found = sightings.at(group.id);
  for (uint32_t shard = 0; shard < group.seats.size(); ++shard) {
    const auto of_column = sightings.find(group.owner_of(shard));
    for (const Sighting& seen : of_column != sightings.end() ? of_column->second : std::vector<Sighting>()) {
      if (seen.shard == 0) found.push_back({shard, seen.member});
    }
  }
  return found;
}

std::vector<StripePtr> arrange_shards(Stripe stripe, const std::vector<Sighting>& sightings) {
  stripe.shards.resize(stripe.geometry.width());
  std::vector<std::vector<DiskId>> holders(stripe.shards.size());
  size_t most = 0;
  for (const Sighting& seen : sightings) {
    if (seen.shard >= holders.size()) continue;
    holders[seen.shard].push_back(seen.member->id());
    most = std::max(most, holders[seen.shard].size());
  }
  std::vector<StripePtr> arrangements;
  for (size_t i = 0; i < most; ++i) {
    for (size_t shard = 0; shard < holders.size(); ++shard) {
      if (i < holders[shard].size()) stripe.shards[shard].disk = holders[shard][i];
    }
    arrangements.push_back(std::make_shared<const Stripe>(stripe));
  }
  return arrangements;
}

StripePtr listed_stripe(Tables* catalog, StripeId id) {
  try {
    return catalog != nullptr ? catalog->stripes().find(id) : nullptr;
  } catch (const Error&) {
    return nullptr;
  }
}

bool is_possible(const Record& record) {
  return record.length != 0 && record.offset < kMaxFileBytes &&
         record.offset % kObjectBytes + record.length <= kObjectBytes;
}

}  // namespace

ShardIndex::ShardIndex(const Members& members, Tables* catalog, const Trouble& trouble) {
  std::map<StripeId, std::vector<Sighting>> sightings;
  for (const MemberPtr& member : members.all()) {
    if (!member->readable()) continue;
    for_each_shard_path(
        *member,
        [&](const std::string& path) {
          if (const auto name = parse_shard_path(path))
            sightings[name->stripe].push_back({name->shard, member});
        },
        [&](const std::string& path, const Error& error) {
          if (error.code() == ENOTDIR) return;
          trouble(fmt::format("{} on {} cannot be listed: {}", quote(path), quote(member->view().path),
                              errno_text(error.code())));
        });
  }
  for (const auto& [id, seen] : sightings) {
    const StripePtr listed = listed_stripe(catalog, id);
    if (const std::optional<Stripe> group = describe_group(members.pool(), id, seen, listed)) {
      for (const StripePtr& found : arrange_shards(*group, sightings_in(*group, sightings))) {
        for (const Seat& seat : found->seats)
          stripes_[StripeId{seat.column}].push_back(
              {found, found->start_of(StripeId{seat.column}), uint64_t{seat.blocks} * kPayloadBytes});
      }
      continue;
    }
    std::vector<Location>& places = stripes_[id];
    const std::optional<Stripe> stripe = describe_stripe(members.pool(), id, seen, listed);
    for (const StripePtr& found : stripe ? arrange_shards(*stripe, seen) : std::vector<StripePtr>())
      places.push_back({found, 0, found->geometry.payload_bytes()});
  }
}

void ShardIndex::read_records(const Members& members, Tables* catalog, const Trouble& trouble) {
  const uint64_t last_listed = catalog != nullptr ? catalog->ledger().get(Account::kLastStripe) : 0;
  for (const auto& entry : stripes_) {
    const StripeId id = entry.first;
    const StripePtr listed = listed_stripe(catalog, id);
    if (listed && !listed->hot() && listed->live_bytes != 0) continue;
    const bool whole = scan(members, id, listed ? listed->geometry.payload_bytes() : 0);
    if (!whole && number(id) > last_listed)
      trouble(fmt::format("stripe {:x} is newer than the catalog, and cannot be read whole", number(id)));
  }
}

const std::vector<Location>& ShardIndex::locations(StripeId stripe) const {
  static const std::vector<Location> kNowhere;
  const auto found = stripes_.find(stripe);
  return found == stripes_.end() ? kNowhere : found->second;
}

bool ShardIndex::add_frame(const Members& members, IndexedRecord frame) {
  const uint32_t stored_bytes = frame.record.length;
  for (const Location& at : locations(frame.stripe)) {
    const std::optional<OpenFrame> opened =
        glean_frame(members, at.stripe, at.start + frame.position, stored_bytes);
    if (!opened) continue;
    for (const Record& run : opened->runs()) {
      frame.record = run;
      frame.frame = {stored_bytes, frame.frame.skip + frame.frame.length, run.length};
      if (is_possible(run)) records_[InodeId{run.inode}].push_back(frame);
    }
    return true;
  }
  return false;
}

bool ShardIndex::scan(const Members& members, StripeId id, uint64_t listed_bytes) {
  constexpr uint64_t kStepBytes = 16 * kMiB;
  if (locations(id).empty()) return false;
  const Location& first = locations(id).front();
  bool whole = true;
  for (uint64_t start = 0; start < first.bytes; start += kStepBytes) {
    // Each step reaches just far enough into the next to see a record that begins in it.
    const Span all{0, std::min(kStepBytes + kRecordBytes - 1, first.bytes - start)};
    const AlignedBuffer buffer(all.to);
    RangeSet missing;
    missing.add(all);
    for (const Location& located : locations(id))
      glean(members, {located.stripe, located.start + start, all}, buffer.bytes(), missing);
    for (const Span gap : missing.spans())
      std::ranges::fill(buffer.bytes().subspan(gap.from, gap.length()), 0);
    whole = whole && (missing.empty() || first.stripe->hot());  // a hot stripe rightly has holes
    for (const FoundRecord& found : find_records({members.pool(), number(id)}, start, buffer.bytes())) {
      const IndexedRecord indexed{found.record, id, found.data_position, found.data_position >= listed_bytes};
      if (found.record.is_frame) {
        whole = add_frame(members, indexed) && whole;
      } else if (is_possible(found.record)) {
        records_[InodeId{found.record.inode}].push_back(indexed);
      }
    }
  }
  return whole;
}

}  // namespace terrace
