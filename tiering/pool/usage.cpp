#include "tiering/pool/usage.h"

#include <algorithm>
#include <set>

#include "tiering/base/lru_map.h"
#include "tiering/catalog/overlaps.h"
#include "tiering/catalog/slices.h"
#include "tiering/jobs/tree_walk.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace {
namespace {

uint64_t share_of(uint64_t whole, uint64_t part, uint64_t of) {
  return of == 0 ? 0 : static_cast<uint64_t>(static_cast<long double>(whole) * part / of);
}

// The figures are worth showing even if the catalog cannot be read.
std::string path_if_known(Catalog& catalog, InodeId inode) {
  try {
    const std::vector<std::string> paths =
        catalog.transact([&](Transaction& txn) { return txn.entries().paths_of(inode, 1); });
    return paths.empty() ? "" : paths.front();
  } catch (const Error&) {
    return "";
  }
}

// Of a group, the other columns' disks do not count.
void add_disks(const StripeRange& range, std::set<DiskId>& disks) {
  const Stripe& stripe = *range.stripe;
  const StripeId own = range.origin().first;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    if ((range.copies >> shard & 1) != 0 && (!stripe.is_home(shard) || stripe.owner_of(shard) == own))
      disks.insert(stripe.shards[shard].disk);
  }
}

// Adds up what clones and compression do for a tree.
class Savings {
 public:
  explicit Savings(Catalog& catalog) : catalog_(catalog) {}

  void add(const Source& source, Whereabouts& where) {
    if (source.primary.stripe->hot()) return;
    const Known& known = look_up(source.stripe);
    for (const Span span : known.shared.spans({source.position, source.position + source.length()}))
      where.shared_bytes += span.length();
    if (!source.primary.frame || !known.frames) return;
    where.compressed_bytes += source.length();
    where.saved_by_compression_bytes +=
        minus(source.length(), known.frames->cost(source.position, source.length()));
  }

 private:
  struct Known {
    FrameMapPtr frames;
    RangeSet shared;
  };

  const Known& look_up(StripeId id) {
    constexpr size_t kMostStripes = 256;
    if (const Known* known = stripes_.find(id)) return *known;
    if (stripes_.size() == kMostStripes) stripes_.erase_oldest();
    Known& known = stripes_[id];
    const bool has_clones = catalog_.transact([&](Transaction& txn) {
      const StripePtr stripe = txn.stripes().find(id);
      if (stripe) known.frames = txn.stripes().frames_of(*stripe);
      return stripe && stripe->shared_bytes;
    });
    if (has_clones) known.shared = overlaps_of(extents_in(catalog_, id), nullptr).shared;
    return known;
  }

  Catalog& catalog_;
  LruMap<StripeId, Known> stripes_;
};

void add_tiers(const Ledger& ledger, Stats& stats) {
  uint64_t coded_raw = 0;
  for (const auto& [key, raw] : ledger.by_key(Account::kShapeRawBytes)) {
    const Shape shape = Shape::of(key);
    const uint64_t live = ledger.get(Account::kShapeLiveBytes, key);
    if (!is_hot(shape.kind)) coded_raw += raw;
    if (shape.kind == StripeKind::kColumn) stats.whole_bytes += ledger.get(Account::kShapePrimaryBytes, key);
    stats.saved_by_clones_bytes += ledger.get(Account::kShapeSharedBytes, key);
    stats.saved_by_compression_bytes += ledger.get(Account::kShapeSavedBytes, key);
    if (shape.kind != StripeKind::kGroup)
      stats.dead_bytes +=
          minus(raw, shape.kind == StripeKind::kCoded ? live / shape.k * (shape.k + shape.m) : live);
  }
  const auto objects = [&](ObjectState state) {
    return ledger.get(Account::kObjects, static_cast<uint64_t>(state));
  };
  const uint64_t coded = ledger.get(Account::kCodedBytes);
  const uint64_t cached = ledger.get(Account::kCachedBytes);
  const uint64_t cached_share = share_of(coded_raw, cached, coded);
  stats.mirrored = {objects(ObjectState::kMirrored), ledger.get(Account::kMirroredBytes),
                    ledger.get(Account::kMirroredRawBytes)};
  stats.cached = {objects(ObjectState::kCached), cached, ledger.get(Account::kCachedRawBytes) + cached_share};
  stats.coded = {objects(ObjectState::kCoded), coded - cached, coded_raw - cached_share};
}

}  // namespace

Stats gather_stats(Pool& pool, Naming naming) {
  Stats gathered = pool.catalog().transact([&](Transaction& txn) {
    const Ledger& ledger = txn.ledger();
    const BufferLoad& load = pool.buffer(txn).load();
    Stats stats{.hot_size_bytes = pool.space(txn).hot_size(),
                .hot_used_bytes = pool.space(txn).hot_used(),
                .buffered_bytes = load.total - load.ranges * ByteRanges::kOverhead,
                .catalog_bytes = pool.catalog().bytes(),
                .inodes = ledger.get(Account::kInodes) - ledger.get(Account::kShadows),
                .snapshots = ledger.get(Account::kSnapshots),
                .snapshot_bytes = ledger.get(Account::kHeldBytes),
                .snapshot_catalog_bytes = cost_of_history(pool.space(txn), ledger),
                .activity = pool.activity().so_far()};
    add_tiers(ledger, stats);
    for (const MemberSpace& space : pool.space(txn).members()) {
      Member& member = *space.member;
      stats.disks.push_back(
          {member.id(), member.view().path, space.nominal_bytes, space.used_bytes, space.hot_bytes,
           ledger.get(Account::kDiskBytes, number(member.id())) - space.hot_bytes,
           member.counters().read_bytes, member.counters().written_bytes, member.busy_seconds(),
           member.speed().seek_seconds(), member.speed().bytes_per_second(),
           ledger.get(Account::kDiskColumnBytes, number(member.id())), space.parity_bytes,
           seconds_of(member.spindle().idle_for()), member.spindle().may_be_asleep(),
           member.spindle().wakings(), member.spindle().last_waking()});
      stats.member_written_bytes += stats.disks.back().written_bytes;
    }
    stats.space = pool.space(txn).usual_file_space();
    return stats;
  });

  for (DiskLoad& disk : gathered.disks) {
    if (disk.woken_by && naming == Naming::kFiles)
      disk.woken_for = path_if_known(pool.catalog(), disk.woken_by->errand.inode);
  }
  return gathered;
}

Whereabouts locate(Pool& pool, InodeId inode) {
  Catalog& catalog = pool.catalog();
  if (catalog.writable()) pool.syncer().flush_all();
  Whereabouts where{.policy =
                        catalog.transact([&](Transaction& txn) { return txn.inodes().get(inode).policy; })};
  std::optional<uint32_t> least;
  std::set<DiskId> disks;
  std::set<DiskId> homes;
  Savings savings(catalog);
  for (TreeWalk walk(catalog, inode); !walk.done();) {
    for (const Object& object : walk.next()) {
      where.mirrored_bytes += object.mirrored_bytes;
      where.extents += extents_of(catalog, object.id, Layer::kPrimary).size();
      where.cached_bytes += object.cached_bytes;
      where.coded_bytes += object.coded_bytes - object.cached_bytes;
      for (const Source& source : sources_of(catalog, object.id)) {
        least = std::min(least.value_or(kMaxParityShards), source.primary.stripe->geometry.m);
        add_disks(source.primary, disks);
        if (source.cached) add_disks(*source.cached, disks);
        homes.insert(source.column_disk());
        savings.add(source, where);
      }
    }
  }
  where.redundancy = least.value_or(where.policy.redundancy);
  for (const DiskId disk : disks) {
    const MemberPtr member = pool.members().find(disk);
    if (!member) continue;
    where.disks.push_back(member->view().path);
    if (homes.contains(disk)) where.homes.push_back(where.disks.back());
    if (!member->readable()) where.disks_away.push_back(where.disks.back());
  }
  return where;
}

}  // namespace terrace
