#include "tiering/pool/damage_survey.h"

#include <algorithm>

#include "tiering/catalog/past.h"

namespace terrace {

namespace {

// Beyond these, the answer would be too large to be of use.
constexpr size_t kMaxPaths = 500'000;
constexpr size_t kMaxSpans = 20'000;

}  // namespace

std::optional<uint32_t> least_parity(const Ledger& ledger) {
  std::optional<uint32_t> least;
  for (const auto& entry : ledger.by_key(Account::kShapePrimaryBytes))
    least = std::min(least.value_or(kMaxParityShards), Shape::of(entry.first).m);
  return least;
}

// These two count from the start of the range.
RangeSet DamageSurvey::away_parts(const StripeRange& range) const {
  const Stripe& stripe = *range.stripe;
  const std::set<DiskId>& away = progress_->away;
  const auto gone = [&](uint32_t shard) {
    const DiskId disk = stripe.shards[shard].disk;
    return (range.copies >> shard & 1) == 0 || disk == DiskId{} || away.contains(disk);
  };
  // A group's short columns are not needed past their ends.
  std::vector<uint32_t> lengths;
  for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
    if (gone(shard)) lengths.push_back(stripe.blocks_of(shard));
  }
  if (lengths.size() <= stripe.geometry.m) return {};
  std::ranges::sort(lengths, std::greater());
  const uint32_t last_lost = lengths[stripe.geometry.m];
  RangeSet parts;
  for (uint64_t done = 0; done < range.length;) {
    const CellRun run = stripe.geometry.locate(range.position + done, range.length - done);
    const uint64_t lost = minus(minus(last_lost + 1, run.blocks.first) * kPayloadBytes, run.skip);
    if (gone(run.shard) && lost != 0) parts.add({done, done + std::min<uint64_t>(run.length, lost)});
    done += run.length;
  }
  return parts;
}

RangeSet DamageSurvey::unreadable_parts(const Source& source, const std::vector<Loss>& losses) const {
  if (source.cached && away_parts(*source.cached).empty()) return {};
  const StripeRange& range = source.primary;
  RangeSet parts = away_parts(range);
  for (const Loss& loss : losses) {
    if (!loss.overlaps(range.position, range.position + range.length)) continue;
    parts.add({minus(loss.position, range.position),
               std::min(loss.position + loss.length - range.position, range.length)});
  }
  if (!range.frame || parts.empty()) return parts;
  RangeSet all;
  all.add({0, source.length()});
  return all;
}

void DamageSurvey::note(InodeId inode, Span span, SnapshotId born) {
  const std::optional<Life> held = catalog_.transact([&](Transaction& txn) {
    const Inode* file = txn.inodes().find(inode);
    return file != nullptr && file->is_nameless()
               ? std::optional(class_of(txn.snapshots(), {file->born, born}))
               : std::nullopt;
  });
  if (held == Life{}) return;  // it is about to be freed
  if (held) progress_->lives.insert(*held);
  const auto [known, fresh] = progress_->inodes.try_emplace(inode);
  if (fresh && !held) {
    for (std::string& path : paths_of(catalog_, inode)) progress_->paths.emplace(std::move(path), inode);
  } else if (const auto path = fresh ? catalog_.transact([&](Transaction& txn) {
               return path_in_snapshots(txn.tables(), inode);
             })
                                     : std::nullopt) {
    progress_->paths.emplace(*path, inode);
    progress_->in_snapshots.insert(*path);
  }
  if (progress_->spans_met++ >= kMaxSpans) return;
  const uint64_t size = catalog_.transact([&](Transaction& txn) {
    const Inode* file = txn.inodes().find(inode);
    return file != nullptr ? file->size : 0;
  });
  const Span pages{span.from / kBlockBytes * kBlockBytes,
                   std::min(divide_up(span.to, kBlockBytes) * kBlockBytes, size)};
  if (pages.from < pages.to) known->second.add(pages);
}

// A column's bytes are judged by its group.
void DamageSurvey::examine(const Stripe& listed) {
  const std::set<DiskId>& disks_away = progress_->away;
  const auto [holder, losses] = catalog_.transact([&](Transaction& txn) {
    const StripePtr found = txn.stripes().holder_of(txn.stripes().find(listed.id));
    return std::pair(found, found ? txn.stripes().losses(found->id) : std::vector<Loss>());
  });
  if (!holder || listed.primary_bytes == 0) return;
  const Stripe& stripe = *holder;
  const auto away = std::ranges::count_if(
      stripe.shards, [&](const Shard& shard) { return disks_away.contains(shard.disk); });
  // The columns that are away come up by themselves.
  if (losses.empty() && (away <= stripe.geometry.m || listed.is_group())) return;
  for (const Extent& extent : extents_in(catalog_, listed.id)) {
    if (extent.layer != Layer::kPrimary) continue;
    const std::optional<Object> object =
        catalog_.transact([&](Transaction& txn) { return txn.objects().find(extent.object); });
    if (!object || (progress_->spans_met > kMaxSpans && progress_->inodes.contains(object->inode))) continue;
    for (const Source& source : sources_of(catalog_, object->id, extent.offset, extent.end())) {
      if (source.primary.stripe->id != stripe.id) continue;  // it has just been moved or overwritten
      const uint64_t start = object->start() + source.offset;
      for (const Span part : unreadable_parts(source, losses).spans())
        note(object->inode, {start + part.from, start + part.to}, source.born);
    }
  }
}

void DamageSurvey::begin(const std::set<DiskId>& away) {
  progress_ = {away};
  if (away.size() >
      catalog_.transact([](Transaction& txn) { return least_parity(txn.ledger()); }).value_or(kMaxMembers)) {
    for (const DiskId disk : away) progress_->queries_left.push_back(stripes_on(disk));
  }
  progress_->queries_left.emplace_back(&StripeTable::with_losses);
}

DamagedFiles DamageSurvey::run(Duration time_limit) {
  constexpr size_t kStripesAtOnce = 4;
  const auto deadline = std::chrono::steady_clock::now() + time_limit;
  const TurnLock turn(turn_);
  std::set<DiskId> away;
  for (const auto& entry :
       catalog_.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kDiskShards); })) {
    const MemberPtr member = members_.find(DiskId{entry.first});
    if (member && !member->readable()) away.insert(member->id());
  }
  if (!progress_ || progress_->away != away) begin(away);
  for (bool in_time = true;
       in_time && !progress_->queries_left.empty() && progress_->paths.size() < kMaxPaths;
       in_time = std::chrono::steady_clock::now() < deadline) {
    const std::vector<StripePtr> stripes =
        stripes_by(catalog_, progress_->queries_left.back(), progress_->cursor, kStripesAtOnce);
    for (const StripePtr& stripe : stripes) examine(*stripe);
    const bool is_last = stripes.size() < kStripesAtOnce;
    progress_->cursor = is_last ? StripeId{} : stripes.back()->id;
    if (is_last) progress_->queries_left.pop_back();
  }
  DamagedFiles found{.complete = progress_->queries_left.empty()};
  found.ranges_complete = found.complete && progress_->spans_met <= kMaxSpans;
  for (const auto& [path, inode] : progress_->paths) {
    if (found.paths.empty() || found.paths.back() != path) found.paths.push_back(path);
    for (const Span span : progress_->inodes.at(inode).spans())
      found.ranges.push_back({path, span.from, span.length()});
  }
  found.in_snapshots = progress_->in_snapshots.size();
  found.lives = progress_->lives;
  if (found.complete) progress_.reset();
  return found;
}

}  // namespace terrace
