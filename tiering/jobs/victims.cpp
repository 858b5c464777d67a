#include "tiering/jobs/victims.h"

#include <deque>
#include <map>
#include <utility>

#include "tiering/catalog/slices.h"

namespace terrace {
namespace {

// The hot objects in order of expiry: those that have been read from the catalog so far, merged with those
// that this search has given a later one.
class StoredQueue final : public ExpiryQueue {
 public:
  // Reads some more, if none is left. This is the only use of the tables.
  void refill(Transaction& txn, const HotTier& hot_tier) {
    if (!stored_.empty() || has_read_all_) return;
    const std::vector<Object> objects =
        txn.objects().expiring_after(last_read_.expiry, last_read_.object, txn.portion());
    has_read_all_ = objects.empty() || *objects.back().expiry >= kNeverExpires;
    for (const Object& object : objects) {
      last_read_ = {object.id, hot_tier.tenant_of(object), *object.expiry};
      if (last_read_.expiry < kNeverExpires) stored_.push_back(last_read_);
    }
  }
  bool is_exhausted() const { return has_read_all_ && stored_.empty() && later_.empty(); }

  // Also empty when it must be refilled.
  std::optional<Lease> pop() override {
    if (stored_.empty() && (!has_read_all_ || later_.empty())) return std::nullopt;
    if (!later_.empty() && (stored_.empty() || later_.begin()->first <= stored_.front().expiry))
      return later_.extract(later_.begin()).mapped();
    const Lease first = stored_.front();
    stored_.pop_front();
    return first;
  }
  void push(const Lease& lease) override {
    add(lease);
    renewed_.push_back(lease);
  }
  // For an object that will have this expiry once it has been destaged.
  void add(const Lease& lease) { later_.emplace(lease.expiry, lease); }
  const std::vector<Lease>& renewed() const { return renewed_; }

 private:
  Lease last_read_{.expiry = -1};
  bool has_read_all_ = false;
  std::deque<Lease> stored_;
  std::multimap<double, Lease> later_;
  std::vector<Lease> renewed_;
};

class VictimSearch {
 public:
  explicit VictimSearch(const VictimQuota& quota) : quota_(quota) {}

  // These two look at some more objects, and are false once there is no need or no more.
  bool among_expiring(Transaction& txn, HotTier& hot_tier) {
    if (!destages() && txn.ledger().get(Account::kCachedRawBytes) == 0) return false;
    queue_.refill(txn, hot_tier);
    for (size_t left = 2 * txn.portion(); left != 0 && wants_more(); --left) {
      std::optional<Lease> lease = hot_tier.landlord().evict(queue_);
      if (!lease) break;
      Tenant& tenant = lease->tenant;
      if (tenant.modified && !destages()) continue;
      take(lease->object, tenant);
      if (!std::exchange(tenant.modified, false)) continue;
      queue_.add({lease->object, tenant, hot_tier.landlord().expiry(tenant)});
    }
    return wants_more() && !queue_.is_exhausted();
  }

  // An object's spare copies go first, and it stays hot if that is enough.
  bool among_pinned(Transaction& txn, const HotTier& hot_tier) {
    const std::vector<Object> objects =
        txn.objects().expiring_after(kNeverExpires, last_pinned_, txn.portion());
    for (const Object& object : objects) {
      last_pinned_ = object.id;
      if (wants_more() && (object.mirrored_bytes == 0 || destages()))
        take(object.id, hot_tier.tenant_of(object));
    }
    return wants_more() && !objects.empty();
  }

  bool wants_more() const {
    // Bounds the memory and the time of one step.
    constexpr size_t kMostVictims = 8192;
    return freed_ < quota_.raw_bytes && (destaged_ < quota_.destaged_bytes || !destages()) &&
           victims_.size() < kMostVictims;
  }
  const std::vector<Lease>& renewed() const { return queue_.renewed(); }
  std::vector<Victim> victims() const {
    std::vector<Victim> chosen;
    chosen.reserve(victims_.size());
    for (const auto& entry : victims_) chosen.push_back(entry.second);
    return chosen;
  }

 private:
  bool destages() const { return quota_.destaged_bytes != 0; }
  void take(ObjectId object, const Tenant& tenant) {
    Victim& victim = victims_.try_emplace(object, Victim{object}).first->second;
    (tenant.modified ? victim.destage : victim.demote) = true;
    freed_ += tenant.modified ? tenant.spare_bytes : tenant.copy_bytes;
    destaged_ += tenant.modified ? tenant.copy_bytes : 0;
  }

  const VictimQuota quota_;
  StoredQueue queue_;
  ObjectId last_pinned_{};
  std::map<ObjectId, Victim> victims_;
  uint64_t freed_ = 0;
  uint64_t destaged_ = 0;
};

}  // namespace

std::vector<Victim> choose_victims(Catalog& catalog, Guarded<HotTier> hot_tier, const VictimQuota& quota) {
  VictimSearch search(quota);
  while (catalog.transact([&](Transaction& txn) { return search.among_expiring(txn, hot_tier(txn)); })) {
  }
  for (bool more = quota.pinned_too && search.wants_more(); more;)
    more = catalog.transact([&](Transaction& txn) { return search.among_pinned(txn, hot_tier(txn)); });
  for_each(catalog, search.renewed(), [&](Transaction& txn, const Lease& lease) {
    if (const std::optional<Object> object = txn.objects().find(lease.object))
      hot_tier(txn).extend(*object, lease.expiry);
  });
  std::vector<Victim> victims = search.victims();
  if (!victims.empty()) catalog.transact([&](Transaction& txn) { hot_tier(txn).store_clock(); });
  return victims;
}

void store_hits(Catalog& catalog, Guarded<HotTier> hot_tier, size_t least) {
  const std::unordered_map<ObjectId, double> hits = catalog.transact([&](Transaction& txn) {
    Landlord& landlord = hot_tier(txn).landlord();
    if (landlord.pending_hits() < least) return std::unordered_map<ObjectId, double>();
    hot_tier(txn).store_clock();
    return landlord.take_hits();
  });
  for_each(catalog, std::map(hits.begin(), hits.end()), [&](Transaction& txn, const auto& hit) {
    const std::optional<Object> object = txn.objects().find(hit.first);
    if (object) hot_tier(txn).extend(*object, hit.second + Landlord::term(hot_tier(txn).tenant_of(*object)));
  });
}

}  // namespace terrace
