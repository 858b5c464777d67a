#include "tiering/store/publisher.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/store/homes.h"
#include "tiering/store/shadows.h"

namespace terrace {
namespace {

struct Publication {
  Guarded<Space> space;
  Guarded<HotTier> hot_tier;
  std::vector<Placed> placed;  // in order of file and offset
  Target target;
  const std::map<InodeId, uint64_t>& sizes;

  struct Progress {
    size_t next = 0;
    bool within_object = false;  // some of the next piece's object has been published
  };

  bool continues_object(size_t index, const Object& object) const {
    return index < placed.size() && InodeId{placed[index].record.inode} == object.inode &&
           placed[index].record.offset / kObjectBytes == object.part;
  }

  // Returns where the published bytes end in the file.
  uint64_t publish_in_object(Transaction& txn, Progress& progress) const {
    const Record& first = placed[progress.next].record;
    const Object before = txn.objects().find_or_start(InodeId{first.inode}, first.offset / kObjectBytes);
    Object object = before;
    uint32_t reach = 0;
    do {
      // A piece that replaces many extents grows in several steps. Each replaces its earlier part too.
      Extent extent = placed[progress.next].extent(object.id, Layer::kPrimary);
      extent.born = txn.snapshots().last_taken();
      reach = displace_front(txn, hot_tier(txn), object, extent.offset, extent.end());
      txn.extents().add(object, extent.clipped(0, reach));
      if (reach == extent.end()) ++progress.next;
    } while (continues_object(progress.next, object) && !txn.is_spent());
    // A generation stands for one state of the object's bytes. So each state in between gets one of its own.
    const bool began_earlier = std::exchange(progress.within_object, continues_object(progress.next, object));
    object.generation = began_earlier || progress.within_object
                            ? txn.ledger().next(Account::kLastGeneration)
                            : std::max(object.generation, first.generation);
    hot_tier(txn).save(before, object, is_hot(target.kind) ? Touch::kWritten : Touch::kNone);
    return object.start() + reach;
  }

  // Its policy may have changed since the flush began, or its home have been away.
  void queue_if_off_policy(Transaction& txn, InodeId id, std::span<const Placed> pieces) const {
    const Inode& file = txn.inodes().get(id);
    Homes homes(txn.tables(), space(txn));
    const auto suits = [&](const Placed& one) { return homes.suits(file, *txn.stripes().get(one.stripe)); };
    if (is_hot(target.kind) ? file.policy.redundancy != target.redundancy
                            : file.policy.pin == Pin::kHot || !std::ranges::all_of(pieces, suits))
      txn.policies().enqueue(id);
  }

  bool step(Transaction& txn, Progress& progress) const {
    const InodeId id{placed[progress.next].record.inode};
    if (txn.inodes().find(id) == nullptr) {
      txn.stripes().edit(placed[progress.next++].stripe,
                         [](Stripe& stripe) { stripe.untidy = stripe.untidy || stripe.hot(); });
      progress.within_object = false;
      return progress.next < placed.size();
    }
    const size_t first = progress.next;
    const uint64_t end = publish_in_object(txn, progress);
    const bool is_last = progress.next == placed.size() || InodeId{placed[progress.next].record.inode} != id;
    if (const uint64_t size = is_last ? sizes.at(id) : end; txn.inodes().get(id).size < size)
      txn.quotas().resize(id, size);
    queue_if_off_policy(txn, id,
                        std::span(placed).subspan(first, std::max<size_t>(progress.next - first, 1)));
    return progress.next < placed.size();
  }
};

}  // namespace

void publish(Catalog& catalog, Guarded<Space> space, Guarded<HotTier> hot_tier, std::vector<Placed> placed,
             const Target& target, const std::map<InodeId, uint64_t>& sizes) {
  if (placed.empty()) return;
  std::ranges::sort(placed, {},
                    [](const Placed& one) { return std::pair(one.record.inode, one.record.offset); });
  const Publication publication{space, hot_tier, std::move(placed), target, sizes};
  repeat(catalog, Publication::Progress{},
         [&](Transaction& txn, Publication::Progress& progress) { return publication.step(txn, progress); });
}

}  // namespace terrace
