#include "tiering/catalog/slices.h"

#include <algorithm>

namespace terrace {

std::vector<Extent> extents_in(Catalog& catalog, StripeId stripe) {
  const StripePtr holder = catalog.transact([&](Transaction& txn) { return txn.stripes().find(stripe); });
  if (!holder) return {};
  const std::vector<StripeId> owners = owners_of_extents(*holder);
  using Progress = std::pair<size_t, Extent>;
  return collect<Extent>(
      catalog, Progress{}, [&](Transaction& txn, Progress& progress, std::vector<Extent>& found) {
        const std::vector<Extent> some =
            txn.extents().in_stripe(owners[progress.first], progress.second, txn.portion());
        found.insert(found.end(), some.begin(), some.end());
        progress = some.size() == txn.portion() ? Progress{progress.first, some.back()}
                                                : Progress{progress.first + 1, {}};
        return progress.first < owners.size();
      });
}

RangeSet payload_of(Catalog& catalog, const Stripe& holder, const std::vector<Extent>& extents) {
  RangeSet payload;
  for_each(catalog, extents, [&](Transaction& txn, const Extent& extent) {
    if (extent.layer == Layer::kPrimary) payload.add(payload_of(txn.stripes(), holder, extent));
  });
  return payload;
}

std::vector<Extent> extents_of(Catalog& catalog, ObjectId object, Layer layer, uint32_t from, uint32_t to) {
  if (from >= to) return {};
  return collect<Extent>(catalog, from, [&](Transaction& txn, uint32_t& at, std::vector<Extent>& found) {
    const ExtentRun run = txn.extents().front(object, layer, at, to);
    for (const Extent& extent : run.extents) found.push_back(extent.clipped(at, to));
    at = run.to;
    return at < to;
  });
}

std::vector<std::string> paths_of(Catalog& catalog, InodeId inode) {
  return collect<std::string>(catalog, Entry{},
                              [&](Transaction& txn, Entry& last, std::vector<std::string>& found) {
                                const std::vector<Entry> next = txn.entries().links_to(inode, 1, last);
                                if (!next.empty())
                                  found.push_back(txn.entries().path_of(last = next.front()));
                                return !next.empty();
                              });
}

std::vector<StripePtr> stripes_by(Catalog& catalog, const StripeQuery& query, StripeId after, size_t limit) {
  return collect<StripePtr>(
      catalog, after, [&](Transaction& txn, StripeId& cursor, std::vector<StripePtr>& found) {
        // Each stripe has a row for each of its shards.
        const size_t wanted = std::min(limit - found.size(), std::max<size_t>(txn.portion() / 4, 1));
        const std::vector<StripeId> ids = query(txn.stripes(), cursor, wanted);
        for (const StripeId id : ids) found.push_back(txn.stripes().get(cursor = id));
        return ids.size() == wanted && found.size() < limit;
      });
}

StripeQuery stripes_on(DiskId disk) {
  return
      [disk](StripeTable& table, StripeId after, size_t limit) { return table.on_disk(disk, after, limit); };
}

std::vector<StripePtr> holders_of(Catalog& catalog, const std::vector<StripeId>& stripes) {
  std::vector<StripePtr> holders = collect_from<StripePtr>(
      catalog, stripes, [](Transaction& txn, StripeId id, std::vector<StripePtr>& found) {
        if (StripePtr holder = txn.stripes().holder_of(txn.stripes().find(id)))
          found.push_back(std::move(holder));
      });
  std::set<StripeId> seen;
  std::erase_if(holders, [&](const StripePtr& holder) { return !seen.insert(holder->id).second; });
  return holders;
}

std::vector<StripeId> ids_of(const std::vector<StripePtr>& stripes) {
  std::vector<StripeId> ids;
  ids.reserve(stripes.size());
  for (const StripePtr& stripe : stripes) ids.push_back(stripe->id);
  return ids;
}

}  // namespace terrace
