#include <algorithm>
#include <map>
#include <set>

#include "codec/shard.h"
#include "tiering/catalog/overlaps.h"
#include "tiering/offline/check_parts.h"

namespace terrace {
namespace {

StripePtr stripe_if_valid(Tables& catalog, StripeId id) {
  try {
    return catalog.stripes().find(id);
  } catch (const Error&) {
    return nullptr;
  }
}

// Why the extent cannot lie in that stripe, or null.
const char* misfit(const Extent& extent, const Stripe& stripe, const FrameMap* frames, bool has_losses) {
  const uint64_t payload = frames != nullptr ? frames->end() : stripe.geometry.payload_bytes();
  if (extent.position < kRecordBytes || extent.position > payload ||
      extent.length > payload - extent.position)
    return "lies outside its stripe";
  if (stripe.is_group() ||
      (extent.layer == Layer::kCache ? !stripe.hot() : stripe.kind == StripeKind::kCached))
    return "is in the wrong kind of stripe";
  uint64_t held = 0;
  for (size_t shard = 0; stripe.hot() && shard < stripe.shards.size(); ++shard)
    held |= uint64_t{stripe.shards[shard].disk != DiskId{} ? 1U : 0U} << shard;
  const uint64_t all = stripe.hot() ? (uint64_t{1} << stripe.shards.size()) - 1 : 0;
  const bool enough = extent.layer == Layer::kCache ? extent.copies != 0 : extent.copies == all;
  return enough && ((extent.copies & ~held) == 0 || has_losses) ? nullptr : "has the wrong copies";
}

bool is_within(const FrameMap& frames, const Stripe& stripe) {
  const std::optional<FrameMap::Stored> last = frames.locate(frames.end() - 1, 1);
  return last && last->position + last->length <= stripe.geometry.payload_bytes();
}

class SumCheck {
 public:
  SumCheck(const Roster& roster, Tables& catalog, CheckReport& report)
      : roster_(roster), catalog_(catalog), report_(report) {}

  void run() {
    for (const StripeId id : catalog_.stripes().with_losses({}, SIZE_MAX)) lossy_.insert(id);
    for (Rows rows = catalog_.database().query("SELECT id FROM objects"); rows.next();) {
      if (const std::optional<Object> object = catalog_.objects().find(rows.get<ObjectId>()))
        check_object(*object);
    }
    for (Rows rows = catalog_.database().query("SELECT id FROM stripes"); rows.next();) {
      const auto id = rows.get<StripeId>();
      const StripePtr stripe = stripe_if_valid(catalog_, id);
      stripe ? check_stripe(*stripe)
             : complain("stripe {} has no valid geometry, or too many shards", number(id));
    }
    totals_[Account::kInodes][0] = report_.inodes;
    totals_[Account::kQueuedInodes][0] =
        catalog_.database().value<uint64_t>("SELECT count(*) FROM policy_queue").value_or(0);
    check_snapshots();
    check_ledger();
    if (dead_ != 0) report_.note(fmt::format("{} dead stripes wait to be freed", dead_));
    if (weak_ != 0) report_.note(fmt::format("{} stripes have less redundancy than was asked for", weak_));
    if (crowded_ != 0)
      report_.note(
          fmt::format("{} stripes have two shards in one domain until a rebalance has ended", crowded_));
  }

 private:
  template <typename... Args>
  void complain(fmt::format_string<Args...> format, Args&&... args) {
    report_.add(ProblemKind::kInconsistent, fmt::format(format, std::forward<Args>(args)...));
  }
  auto tally() {
    return [this](Account account, uint64_t key, uint64_t amount) { totals_[account][key] += amount; };
  }

  // `coded` holds the object's runs of coded bytes, from start to end; the primary layer fills it.
  void check_layer(const Object& object, Layer layer, std::map<uint32_t, uint32_t>& coded, Object& sums) {
    const Inode* inode = catalog_.inodes().find(object.inode);
    const uint64_t file_size = inode != nullptr ? inode->size : UINT64_MAX;
    const bool is_shadow = inode != nullptr && inode->is_shadow();
    const SnapshotId died = is_shadow ? inode->born : SnapshotId{};
    uint32_t end = 0;
    for (const Extent& extent : catalog_.extents().all_of(object.id, layer)) {
      const auto fault = [&](const char* what) {
        complain("the extent at {} of object {} {}", extent.offset, number(object.id), what);
      };
      ++report_.extents;
      if (is_shadow && layer == Layer::kPrimary)
        held_[class_of(catalog_.snapshots(), {died, extent.born})] += {extent.length, 1};
      if (extent.offset < std::exchange(end, extent.end())) fault("overlaps the one before");
      if (extent.stripe == StripeId{} && layer == Layer::kPrimary) {
        extent.count(1, sums, nullptr);
        continue;
      }
      const StripePtr stripe = stripe_if_valid(catalog_, extent.stripe);
      if (!stripe) {
        fault("is in a stripe that is missing");
        continue;
      }
      Stripe counted{.kind = stripe->kind};
      extent.count(1, sums, &counted);
      if (const char* why = misfit(extent, *stripe, catalog_.stripes().frames_of(*stripe).get(),
                                   lossy_.contains(stripe->id)))
        fault(why);
      if (object.start() + end > file_size) fault("lies beyond the end of its file");
      if (layer == Layer::kCache) {
        const auto after = coded.upper_bound(extent.offset);
        if (after == coded.begin() || std::prev(after)->second < end)
          fault("is a copy of bytes that are not coded");
      } else if (!stripe->hot()) {
        const bool joins = !coded.empty() && coded.rbegin()->second == extent.offset;
        coded[joins ? coded.rbegin()->first : extent.offset] = end;
      }
    }
  }

  void check_object(const Object& object) {
    ++report_.objects;
    Object sums;
    std::map<uint32_t, uint32_t> coded;
    for (const Layer layer : {Layer::kPrimary, Layer::kCache}) check_layer(object, layer, coded, sums);
    const auto sums_of = [](const Object& one) {
      return std::array{one.mirrored_bytes, one.coded_bytes,        one.cached_bytes,
                        one.reserved_bytes, one.mirrored_raw_bytes, one.cached_raw_bytes};
    };
    if (sums_of(sums) != sums_of(object))
      complain("object {} has sums that its extents do not give", number(object.id));
    if (sums_of(object) == sums_of({})) complain("object {} is empty", number(object.id));
    object.tally(tally());
  }

  void check_placement(const Stripe& stripe, uint32_t live_copies) {
    std::set<DiskId> disks;
    std::set<uint32_t> slots;
    bool crowded = false;
    for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
      if (stripe.hot() && (live_copies >> shard & 1) == 0) continue;
      if (stripe.shards[shard].disk == DiskId{} && lossy_.contains(stripe.id)) continue;
      const MemberRecord* member = roster_.find(stripe.shards[shard].disk);
      if (member == nullptr) {
        complain("shard {} of stripe {} is on no member of the pool", shard, number(stripe.id));
      } else if (!disks.insert(member->id).second) {
        complain("stripe {} has two shards on one member", number(stripe.id));
      } else if (!slots.insert(member->slot).second) {
        crowded = true;
      }
    }
    if (!crowded || stripe.primary_bytes == 0) return;
    if (catalog_.ledger().get(Account::kRegroupingJob) != 0) {
      ++crowded_;
    } else {
      complain("stripe {} has two shards in one failure domain", number(stripe.id));
    }
  }

  void check_stripe(const Stripe& stripe) {
    ++report_.stripes;
    stripe.tally(tally());
    Stripe sums{.kind = stripe.kind};
    Object owner;
    uint32_t live_copies = 0;
    const FrameMapPtr frames = catalog_.stripes().frames_of(stripe);
    if (frames && !is_within(*frames, stripe))
      complain("stripe {} has no valid map of its frames", number(stripe.id));
    const std::vector<Extent> extents = catalog_.extents().in_stripe(stripe.id);
    for (const Extent& extent : extents) {
      extent.count(1, owner, &sums, frames.get());
      live_copies |= extent.copies;
    }
    const Overlaps overlaps = overlaps_of(extents, frames.get());
    if (!overlaps.shared.empty() && (!stripe.shared_bytes || stripe.hot()))
      complain("two extents share the bytes at {} of stripe {}", overlaps.shared.spans().front().from,
               number(stripe.id));
    const uint64_t shared = stripe.shared_bytes.value_or(0);
    const bool shares_rightly = !stripe.shared_bytes || (stripe.untidy ? shared <= overlaps.saved_bytes
                                                                       : shared == overlaps.saved_bytes);
    if (!stripe.is_group() && (sums.live_bytes != stripe.live_bytes + shared ||
                               sums.primary_bytes != stripe.primary_bytes || !shares_rightly))
      complain("stripe {} has sums that its extents do not give", number(stripe.id));
    if (stripe.live_bytes == 0) {
      ++dead_;
      return;
    }
    weak_ += stripe.primary_bytes != 0 && stripe.geometry.m < stripe.redundancy ? 1 : 0;
    if (stripe.group == StripeId{}) check_placement(stripe, live_copies);
  }

  void check_snapshots() {
    totals_[Account::kSnapshots][0] = catalog_.snapshots().all().size();
    totals_[Account::kShadows][0] =
        catalog_.database().value<uint64_t>("SELECT count(*) FROM inodes WHERE origin != 0").value_or(0);
    totals_[Account::kLongLinks][0] =
        catalog_.database()
            .value<uint64_t>(
                "SELECT count(*) FROM inodes WHERE length(target) > ? AND (btime, btime_ns) != (0, 0)",
                kLongLinkBytes)
            .value_or(0);
    for (Rows rows = catalog_.database().query("SELECT died, born, length(target) FROM old_inodes UNION ALL "
                                               "SELECT died, born, length(name) FROM old_entries UNION ALL "
                                               "SELECT died, born, length(value) FROM old_xattrs");
         rows.next();) {
      const Life life{rows.get<SnapshotId>(), rows.get<SnapshotId>()};
      held_[class_of(catalog_.snapshots(), life)] += row_with(rows.get<uint64_t>());
    }
    for (const auto& [life, held] : held_) {
      totals_[Account::kHeldBytes][0] += static_cast<uint64_t>(held.bytes);
      totals_[Account::kHeldRows][0] += static_cast<uint64_t>(held.rows);
    }
    for (const HeldSum& row : catalog_.held_sums().list({}, SIZE_MAX))
      held_[class_of(catalog_.snapshots(), row.life)] += -row.held;
    for (const auto& [life, lacking] : held_) {
      if (lacking.bytes != 0)
        complain("the bytes that snapshot {} holds are miscounted by {}", number(life.died), -lacking.bytes);
      if (lacking.rows != 0)
        complain("the rows that snapshot {} holds are miscounted by {}", number(life.died), -lacking.rows);
    }
    if (const size_t deleted = catalog_.snapshots().deleted().size(); deleted != 0)
      report_.note(fmt::format("{} deleted snapshots wait for the next mount to free them", deleted));
  }

  void check_ledger() {
    for (auto index = static_cast<uint8_t>(kFirstTotal); index <= static_cast<uint8_t>(kLastTotal); ++index) {
      const Account account{index};
      std::map<uint64_t, uint64_t>& counted = totals_[account];
      for (const auto& entry : catalog_.ledger().by_key(account)) counted.try_emplace(entry.first);
      for (const auto& [key, total] : counted) {
        const uint64_t stored = catalog_.ledger().get(account, key);
        if (stored != total)
          complain("the ledger's {}[{}] is {}, but the rows give {}", account_name(account), key, stored,
                   total);
      }
    }
  }

  const Roster& roster_;
  Tables& catalog_;
  CheckReport& report_;
  std::map<Account, std::map<uint64_t, uint64_t>> totals_;
  std::map<Life, Held> held_;
  std::set<StripeId> lossy_;  // only these may have given up a shard that their data needs
  uint64_t dead_ = 0;
  uint64_t weak_ = 0;
  uint64_t crowded_ = 0;
};

}  // namespace

void for_each_stripe(Tables& catalog, const std::function<void(const StripePtr&)>& visit) {
  for (Rows rows = catalog.database().query("SELECT id FROM stripes ORDER BY id"); rows.next();) {
    if (const StripePtr stripe = stripe_if_valid(catalog, rows.get<StripeId>())) visit(stripe);
  }
}

void check_sums(const Roster& roster, Tables& catalog, CheckReport& report) {
  SumCheck(roster, catalog, report).run();
}

}  // namespace terrace
