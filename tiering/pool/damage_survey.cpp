#include "tiering/pool/damage_survey.h"

#include <algorithm>

namespace terrace {

std::optional<uint32_t> least_parity(const Ledger& ledger) {
  std::optional<uint32_t> least;
  for (const auto& entry : ledger.by_key(Account::kShapePrimaryBytes))
    least = std::min(least.value_or(kMaxParityShards), Shape::of(entry.first).m);
  return least;
}

bool DamageSurvey::is_away(const StripeRange& range) const {
  const Stripe& stripe = *range.stripe;
  const auto gone = [&](uint32_t shard) {
    return (range.copies >> shard & 1) == 0 || progress_->away.contains(stripe.shards[shard].disk);
  };
  uint32_t lost = 0;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) lost += gone(shard) ? 1 : 0;
  if (lost <= stripe.geometry.m) return false;
  for (uint64_t done = 0; done < range.length;) {
    const CellRun run = stripe.geometry.locate(range.position + done, range.length - done);
    if (gone(run.shard)) return true;
    done += run.length;
  }
  return false;
}

void DamageSurvey::examine(StripeId id, const std::vector<Loss>& losses) {
  Catalog& catalog = store_.catalog;
  const StripePtr stripe = catalog.stripes().get(id);
  const auto away = std::ranges::count_if(
      stripe->shards, [&](const Shard& shard) { return progress_->away.contains(shard.disk); });
  if (stripe->primary_bytes == 0 || (losses.empty() && away <= stripe->geometry.m)) return;
  const auto unreadable = [&](const Source& source) {
    const StripeRange& range = source.primary;
    const bool lost = std::ranges::any_of(losses, [&](const Loss& loss) {
      return loss.overlaps(range.position, range.position + range.length);
    });
    return (lost || is_away(range)) && (!source.cached || is_away(*source.cached));
  };
  for (const Extent& extent : catalog.extents().in_stripe(id)) {
    const std::optional<Object> object =
        extent.layer == Layer::kPrimary ? catalog.objects().find(extent.object) : std::nullopt;
    if (!object || progress_->inodes.contains(object->inode)) continue;
    if (std::ranges::none_of(find_sources(catalog, *object, extent.offset, extent.end()), unreadable))
      continue;
    progress_->inodes.insert(object->inode);
    for (std::string& path : catalog.entries().paths_of(object->inode))
      progress_->paths.insert(std::move(path));
  }
}

void DamageSurvey::begin(const std::set<DiskId>& away) {
  progress_ = {away};
  if (away.size() > least_parity(store_.catalog.ledger()).value_or(kMaxMembers))
    progress_->disks_left.assign(away.begin(), away.end());
  for (const StripeId id : store_.catalog.stripes().with_losses())
    examine(id, store_.catalog.stripes().losses(id));
}

DamagedFiles DamageSurvey::run(Duration time_limit) {
  constexpr size_t kMaxPaths = 500'000;
  const auto deadline = std::chrono::steady_clock::now() + time_limit;
  const std::lock_guard survey_lock(mutex_);
  Catalog::Lock lock = store_.catalog.lock();
  std::set<DiskId> away;
  for (const MemberPtr& member : store_.members.all()) {
    if (!member->readable() && store_.catalog.ledger().get(Account::kDiskShards, number(member->id())) != 0)
      away.insert(member->id());
  }
  if (!progress_ || progress_->away != away) begin(away);
  while (!progress_->disks_left.empty() && progress_->paths.size() < kMaxPaths &&
         std::chrono::steady_clock::now() < deadline) {
    const std::vector<StripeId> ids =
        store_.catalog.stripes().on_disk(progress_->disks_left.back(), progress_->cursor, 16);
    for (const StripeId id : ids) examine(id, {});
    progress_->cursor = ids.empty() ? StripeId{} : ids.back();
    if (ids.empty()) progress_->disks_left.pop_back();
    store_.catalog.give_way(lock);
  }
  DamagedFiles found{{progress_->paths.begin(), progress_->paths.end()}, progress_->disks_left.empty()};
  if (found.complete) progress_.reset();
  return found;
}

}  // namespace terrace
