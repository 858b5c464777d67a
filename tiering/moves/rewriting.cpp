#include "tiering/moves/rewriting.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

namespace terrace {
namespace {

// The extents that were written as small pieces. What is left of a long write still lies in order, however
// many holes later writes have made in it.
std::vector<Extent> patches_of(const Object& object, const std::vector<Extent>& extents) {
  constexpr uint64_t kPatchShare = 8;
  const auto origin = [](const Extent& extent) {
    return std::pair(extent.stripe, extent.position - extent.offset);
  };
  std::map<std::pair<StripeId, uint64_t>, uint64_t> bytes_by_origin;
  for (const Extent& extent : extents) bytes_by_origin[origin(extent)] += extent.length;
  std::vector<Extent> patches = extents;
  std::erase_if(patches, [&](const Extent& extent) {
    return extent.stripe == StripeId{} ||
           bytes_by_origin[origin(extent)] >= object.data_bytes() / kPatchShare;
  });
  return patches;
}

bool is_rewritten_whole(const Object& object, size_t breaks, const std::vector<Extent>& patches,
                        const RewriteLimits& limits) {
  // Each break cost a write, so this bounds what rewriting adds to a small one.
  constexpr uint64_t kRewrittenPerBreak = 16 * kKiB;
  constexpr uint64_t kRewrittenPerPatchedByte = 4;
  const bool gladly = limits.rewrite == Rewrite::kGladly;
  if (breaks == 0 || object.data_bytes() > limits.most_bytes) return false;
  if (object.mirrored_bytes > (gladly ? 1 : 4) * object.coded_bytes) return true;
  if (breaks > limits.tolerable_breaks + object.coded_bytes / kRewrittenPerBreak) return true;
  uint64_t patched = 0;
  for (const Extent& patch : patches) patched += patch.length;
  return gladly && breaks > limits.tolerable_breaks &&
         patched * kRewrittenPerPatchedByte >= object.data_bytes();
}

// Each stripe that holds patches costs a reader a seek. So patches join those that move anyway, if they are
// at most twice as many bytes. A patch's company so grows by half each time that it moves, and it moves only
// a few times.
std::set<StripeId> stripes_to_gather(const Object& object, const std::vector<Extent>& patches) {
  constexpr size_t kTolerableStripes = 3;
  std::map<StripeId, uint64_t> bytes_by_stripe;
  for (const Extent& patch : patches) {
    if (patch.copies == 0) bytes_by_stripe[patch.stripe] += patch.length;
  }
  if (bytes_by_stripe.size() <= kTolerableStripes) return {};
  std::set<std::pair<uint64_t, StripeId>> smallest_first;
  for (const auto& [stripe, bytes] : bytes_by_stripe) smallest_first.emplace(bytes, stripe);
  std::set<StripeId> gathered;
  uint64_t moving = object.mirrored_bytes;
  for (const auto& [bytes, stripe] : smallest_first) {
    if (moving != 0 && bytes > 2 * moving) break;
    gathered.insert(stripe);
    moving += bytes;
  }
  if (gathered.size() == 1 && object.mirrored_bytes == 0) gathered.clear();
  return gathered;
}

}  // namespace

uint64_t likely_destaged_bytes(const Object& object) {
  return std::clamp<uint64_t>(4 * uint64_t{object.mirrored_bytes}, object.data_bytes() / 32,
                              object.data_bytes());
}

size_t count_breaks(const std::vector<Extent>& extents) {
  size_t breaks = 0;
  for (size_t i = 1; i < extents.size(); ++i) {
    const bool written = extents[i - 1].stripe != StripeId{} && extents[i].stripe != StripeId{};
    // Extents that snapshots keep apart may yet lie in one piece.
    const bool goes_on = extents[i - 1].stripe == extents[i].stripe &&
                         extents[i - 1].position + extents[i - 1].length == extents[i].position;
    breaks += written && !goes_on && extents[i - 1].end() == extents[i].offset ? 1 : 0;
  }
  return breaks;
}

std::vector<MoveRange> ranges_to_destage(const Object& object, const std::vector<Extent>& extents,
                                         const RewriteLimits& limits) {
  const std::vector<Extent> patches = patches_of(object, extents);
  if (is_rewritten_whole(object, count_breaks(extents), patches, limits)) return {{object.id}};
  const bool gathers = limits.rewrite == Rewrite::kGladly && object.data_bytes() <= limits.most_bytes;
  const std::set<StripeId> gathered = gathers ? stripes_to_gather(object, patches) : std::set<StripeId>();
  std::vector<MoveRange> ranges;
  for (const Extent& extent : extents) {
    const bool joins = gathered.contains(extent.stripe) &&
                       std::ranges::binary_search(patches, extent.offset, {}, &Extent::offset);
    if (extent.copies != 0 || joins) ranges.push_back({object.id, extent.offset, extent.end()});
  }
  return ranges;
}

}  // namespace terrace
