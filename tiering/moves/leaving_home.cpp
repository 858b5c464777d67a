#include "tiering/moves/leaving_home.h"

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/store/homes.h"
#include "tiering/store/parity_places.h"

namespace terrace {
namespace {

// Each gets a new one with its next column. The rest of a longer file follows as its policy.
void take_homes(Catalog& catalog, Guarded<Space> space, StripeId column, DiskId disk) {
  for_each(catalog, extents_in(catalog, column), [&](Transaction& txn, const Extent& extent) {
    const std::optional<Object> object = txn.objects().find(extent.object);
    if (!object || Homes(txn.tables(), space(txn)).home_of(txn.inodes().get(object->inode)) != disk) return;
    Inode& file = txn.inodes().adjust(object->inode);
    file.home = {};
    if (file.stored_bytes > extent.length) txn.policies().enqueue(file.id);
  });
}

}  // namespace

std::vector<StripeId> send_columns_away(Catalog& catalog, Guarded<Space> space, const Stripe& holder,
                                        const std::vector<uint32_t>& going) {
  const bool parity_goes = holder.is_group() && !going.empty() && !holder.is_home(going.back());
  std::vector<StripeId> columns;
  for (uint32_t shard = 0; shard < holder.geometry.k; ++shard) {
    const DiskId disk = holder.shards[shard].disk;
    const auto [is_away, is_meant_for_parity] = catalog.transact([&](Transaction& txn) {
      const std::vector<uint32_t> for_parity = parity_domains(space(txn), holder.geometry.m);
      const MemberSpace* member = space(txn).find(disk);
      return std::pair(member != nullptr && !member->writable,
                       member != nullptr && std::ranges::count(for_parity, member->record.slot) != 0);
    });
    const bool goes = !holder.is_group() || std::ranges::count(going, shard) != 0;
    const bool gives_way = parity_goes && is_meant_for_parity;
    if (gives_way || (is_away && std::ranges::count(going, shard) != 0))
      take_homes(catalog, space, holder.owner_of(shard), disk);
    if (goes || gives_way) columns.push_back(holder.owner_of(shard));
  }
  return columns;
}

}  // namespace terrace
