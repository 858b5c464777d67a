#include "tiering/catalog/stripes.h"

#include <algorithm>
#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {

#define STRIPE_COLUMNS                                                                                   \
  "id, kind, k, m, cell_blocks, shard_blocks, redundancy, altitude, live_bytes, primary_bytes, untidy, " \
  "sparse_fill, compression, has_frames, shared_bytes"

namespace {

void ensure_sound(const Stripe& stripe) {
  ensure(stripe.geometry.valid() && stripe.shards.size() == stripe.geometry.width(),
         "stripe {} has no valid geometry", number(stripe.id));
  ensure((stripe.primary_bytes <= stripe.live_bytes || stripe.has_frames || stripe.shared_bytes) &&
             stripe.live_bytes <= INT64_MAX,
         "the sums of stripe {} do not add up", number(stripe.id));
  for (const Shard& shard : stripe.shards) {
    ensure(shard.disk == DiskId{} || std::ranges::count(stripe.shards, shard.disk, &Shard::disk) == 1,
           "stripe {} has two shards on disk {}", number(stripe.id), number(shard.disk));
  }
}

std::vector<Loss> with_closest_joined(std::vector<Loss> losses, size_t most) {
  for (uint64_t gap = kPayloadBytes; losses.size() > most; gap *= 2) {
    std::vector<Loss> joined;
    for (const Loss& loss : losses) {
      if (joined.empty() || loss.position > joined.back().position + joined.back().length + gap)
        joined.push_back(loss);
      joined.back().length =
          std::max(joined.back().length, loss.position + loss.length - joined.back().position);
    }
    losses = std::move(joined);
  }
  return losses;
}

}  // namespace

const char* const StripeTable::kSchema = R"(
  CREATE TABLE stripes (
    id INTEGER PRIMARY KEY, kind INTEGER, k INTEGER, m INTEGER, cell_blocks INTEGER, shard_blocks INTEGER,
    redundancy INTEGER, altitude INTEGER, live_bytes INTEGER, primary_bytes INTEGER, untidy INTEGER,
    sparse_fill INTEGER, compression INTEGER DEFAULT 0, has_frames INTEGER DEFAULT 0, shared_bytes INTEGER);
  CREATE INDEX untidy_stripes ON stripes (untidy) WHERE untidy = 1;
  CREATE INDEX sparse_stripes ON stripes (kind, sparse_fill) WHERE sparse_fill IS NOT NULL;
  CREATE INDEX underprotected_stripes ON stripes (id) WHERE m < redundancy AND primary_bytes > 0;
  CREATE TABLE shards (
    stripe INTEGER, shard INTEGER, disk INTEGER, bytes INTEGER, damaged INTEGER, unsynced INTEGER DEFAULT 0,
    PRIMARY KEY (stripe, shard)) WITHOUT ROWID;
  CREATE INDEX shards_by_disk ON shards (disk);
  CREATE INDEX damaged_shards ON shards (stripe) WHERE damaged = 1;
  CREATE TABLE losses (stripe INTEGER, position INTEGER, length INTEGER, PRIMARY KEY (stripe, position)) WITHOUT ROWID;
)";

void StripeTable::count(const Stripe& stripe, int64_t sign) {
  stripe.tally([&](Account account, uint64_t key, uint64_t amount) {
    ledger_.add(account, key, sign * static_cast<int64_t>(amount));
  });
  if (is_futile(stripe.id)) futile_bytes_ += static_cast<uint64_t>(sign) * stripe.reclaimable_bytes();
}

std::optional<Stripe> StripeTable::load(StripeId id) {
  Rows row = database_.query("SELECT " STRIPE_COLUMNS " FROM stripes WHERE id = ?", id);
  if (!row.next()) return std::nullopt;
  Stripe stripe{
      .id = row.get<StripeId>(),
      .kind = row.get<StripeKind>(),
      .geometry = {row.get<uint32_t>(), row.get<uint32_t>(), row.get<uint32_t>(), row.get<uint32_t>()},
      .redundancy = row.get<uint32_t>(),
      .altitude = row.get<uint64_t>(),
      .live_bytes = row.get<uint64_t>(),
      .primary_bytes = row.get<uint64_t>(),
      .untidy = row.get<bool>()};
  row.maybe<uint32_t>();  // sparse_fill follows from the rest
  stripe.compression = row.get<Compression>();
  stripe.has_frames = row.get<bool>();
  stripe.shared_bytes = row.maybe<uint64_t>();
  ensure(stripe.geometry.valid(), "stripe {} has no valid geometry", number(id));
  stripe.shards.resize(stripe.geometry.width());
  for (Rows rows =
           database_.query("SELECT shard, disk, bytes, damaged, unsynced FROM shards WHERE stripe = ?", id);
       rows.next();) {
    const auto index = rows.get<size_t>();
    ensure(index < stripe.shards.size(), "stripe {} has too many shards", number(id));
    stripe.shards[index] = {rows.get<DiskId>(), rows.get<uint64_t>(), rows.get<bool>(), rows.get<bool>()};
  }
  return stripe;
}

StripePtr StripeTable::find(StripeId id) {
  if (const Versions* cached = cache_.find(id)) return cached->current;
  std::optional<Stripe> stripe = load(id);
  if (!stripe) return nullptr;
  if (stripe->kind == StripeKind::kColumn) stripe->group = groups_.group_of(id);
  if (stripe->is_group()) {
    stripe->seats = groups_.seats_in(id);
    take_from_columns(*stripe);
  }
  auto loaded = std::make_shared<const Stripe>(std::move(*stripe));
  cache_.remember(id, {loaded, loaded});
  return loaded;
}

StripePtr StripeTable::get(StripeId id) {
  StripePtr stripe = find(id);
  ensure(stripe != nullptr, "stripe {} is missing", number(id));
  return stripe;
}

// `old` is null for a new one.
void StripeTable::put(const StripePtr& old, const StripePtr& stripe) {
  const StripeId id = stripe->id;
  ensure_sound(*stripe);
  database_.note_change();
  if (id == unchanged_) unchanged_ = {};
  (cache_.is_changed(id) ? cache_.edit(id) : cache_.put(id, {old})).current = stripe;
  if (old) count(*old, -1);
  if (old && stripe->live_bytes != old->live_bytes) unmark_futile(id);
  count(*stripe, 1);
  if (stripe->is_group()) groups_.save_group(*stripe, old.get());
}

void StripeTable::add(const Stripe& stripe, const std::optional<FrameMap>& frames) {
  if (frames) frame_maps_.add(stripe.id, *frames);
  put(nullptr, std::make_shared<const Stripe>(stripe));
  // One with too little parity is written again instead.
  if (stripe.kind == StripeKind::kColumn && stripe.redundancy != 0 && stripe.geometry.m == stripe.redundancy)
    groups_.add_lone(stripe.id);
}

void StripeTable::edit(StripeId id, const std::function<void(Stripe&)>& change) {
  const StripePtr old = get(id);
  const auto stripe = std::make_shared<Stripe>(*old);
  change(*stripe);
  if (stripe->is_whole()) keep_in_step(*old, *stripe);
  put(old, stripe);
}

void StripeTable::erase(const Stripe& stripe) {
  count(stripe, -1);
  unmark_futile(stripe.id);
  cache_.erase(stripe.id);
  database_.run("DELETE FROM stripes WHERE id = ?", stripe.id);
  database_.run("DELETE FROM shards WHERE stripe = ?", stripe.id);
  database_.run("DELETE FROM losses WHERE stripe = ?", stripe.id);
  if (stripe.has_frames) frame_maps_.remove(stripe.id);
  if (stripe.is_whole())
    stripe.is_group() ? groups_.remove_group(stripe.id) : groups_.remove_column(stripe.id);
}

void StripeTable::remove(StripeId id) {
  const StripePtr stripe = get(id);
  ensure(stripe->live_bytes == 0 && stripe->group == StripeId{},
         "stripe {} was to be deleted while it is needed", number(id));
  stripe->is_group() ? regroup({id}, {}) : erase(*stripe);
}

void StripeTable::store(const Versions& change) {
  const Stripe& stripe = *change.current;
  const Geometry& geometry = stripe.geometry;
  // A dead column in a group can be neither freed nor compacted: it has to leave the group first.
  const auto untidy = [](const Stripe& one) {
    return one.untidy || (one.group == StripeId{} && one.live_bytes == 0);
  };
  const auto sparse_fill = [](const Stripe& one) {
    const bool is_sparse =
        one.fill_percent() < kSparseFill && (one.live_bytes != 0 || one.group == StripeId{});
    return is_sparse ? std::optional(one.fill_percent()) : std::nullopt;
  };
  // Setting an indexed column rewrites its index, even to the same value.
  if (change.stored && change.stored->shape().key() == stripe.shape().key() &&
      untidy(*change.stored) == untidy(stripe) && sparse_fill(*change.stored) == sparse_fill(stripe)) {
    database_.run(
        "UPDATE stripes SET cell_blocks = ?, shard_blocks = ?, altitude = ?, live_bytes = ?, primary_bytes = "
        "?, shared_bytes = ? WHERE id = ?",
        geometry.cell_blocks, geometry.shard_blocks, stripe.altitude, stripe.live_bytes, stripe.primary_bytes,
        stripe.shared_bytes, stripe.id);
  } else {
    database_.run("INSERT OR REPLACE INTO stripes (" STRIPE_COLUMNS
                  ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
                  stripe.id, stripe.kind, geometry.k, geometry.m, geometry.cell_blocks, geometry.shard_blocks,
                  stripe.redundancy, stripe.altitude, stripe.live_bytes, stripe.primary_bytes, untidy(stripe),
                  sparse_fill(stripe), stripe.compression, stripe.has_frames, stripe.shared_bytes);
  }
  for (size_t i = stripe.seats.size(); i < stripe.shards.size(); ++i) {
    const Shard& shard = stripe.shards[i];
    const Shard stored = change.stored ? change.stored->shards[i] : Shard{};
    if (shard == stored) continue;
    if (shard.disk == DiskId{}) {
      database_.run("DELETE FROM shards WHERE stripe = ? AND shard = ?", stripe.id, i);
    } else if (shard.disk == stored.disk && shard.damaged == stored.damaged &&
               shard.unsynced == stored.unsynced) {
      database_.run("UPDATE shards SET bytes = ? WHERE stripe = ? AND shard = ?", shard.bytes, stripe.id, i);
    } else {
      database_.run(
          "INSERT OR REPLACE INTO shards (stripe, shard, disk, bytes, damaged, unsynced) VALUES (?, ?, ?, ?, "
          "?, ?)",
          stripe.id, i, shard.disk, shard.bytes, shard.damaged, shard.unsynced);
    }
  }
}

void StripeTable::write_back(size_t limit) {
  cache_.write_back(limit, [&](const Versions& change) { store(change); });
}

void StripeTable::keep() {
  cache_.keep();
  old_marks_.clear();
  old_futile_bytes_ = futile_bytes_;
}

void StripeTable::undo() {
  cache_.undo();
  for (; !old_marks_.empty(); old_marks_.pop_back()) {
    const auto [id, was_futile] = old_marks_.back();
    was_futile ? void(futile_.insert(id)) : void(futile_.erase(id));
  }
  futile_bytes_ = old_futile_bytes_;
}

std::vector<StripeId> StripeTable::after(StripeId id, size_t limit) {
  write_back();
  return database_.column<StripeId>("SELECT id FROM stripes WHERE id > ? ORDER BY id LIMIT ?", id, limit);
}

std::vector<StripeId> StripeTable::on_disk(DiskId disk, StripeId after, size_t limit) {
  write_back();
  return database_.column<StripeId>(
      "SELECT stripe FROM shards INDEXED BY shards_by_disk WHERE disk = ? AND stripe > ? ORDER BY stripe "
      "LIMIT ?",
      disk, after, limit);
}

std::vector<std::pair<StripeId, uint32_t>> StripeTable::shards_on(DiskId disk, StripeId after, size_t limit) {
  write_back();
  return database_.all(
      [](Rows& row) {
        return std::pair<StripeId, uint32_t>{row.get<StripeId>(), row.get<uint32_t>()};
      },
      "SELECT stripe, shard FROM shards INDEXED BY shards_by_disk WHERE disk = ? AND stripe > ? ORDER BY "
      "stripe LIMIT ?",
      disk, after, limit);
}

std::vector<StripeId> StripeTable::untidy(StripeId after, size_t limit) {
  write_back();
  return database_.column<StripeId>(
      "SELECT id FROM stripes INDEXED BY untidy_stripes WHERE untidy = 1 AND id > ? ORDER BY id LIMIT ?",
      after, limit);
}

std::vector<StripeId> StripeTable::damaged(StripeId after, size_t limit) {
  write_back();
  return database_.column<StripeId>(
      "SELECT DISTINCT stripe FROM shards INDEXED BY damaged_shards WHERE damaged = 1 AND stripe > ? "
      "ORDER BY stripe LIMIT ?",
      after, limit);
}

std::vector<StripeId> StripeTable::underprotected(StripeId after, size_t limit) {
  write_back();
  return database_.column<StripeId>(
      "SELECT id FROM stripes INDEXED BY underprotected_stripes WHERE m < redundancy AND primary_bytes > 0 "
      "AND id > ? "
      "ORDER BY id LIMIT ?",
      after, limit);
}

// In two steps, because SQLite seeks by only the first half of a comparison of pairs here.
std::vector<StripeFill> StripeTable::sparse(StripeKind kind, StripeFill after, size_t limit) {
  write_back();
  const auto read = [](Rows& row) { return StripeFill{row.get<uint32_t>(), row.get<StripeId>()}; };
  std::vector<StripeFill> tied =
      database_.all(read,
                    "SELECT sparse_fill, id FROM stripes INDEXED BY sparse_stripes WHERE kind = ? AND "
                    "sparse_fill = ? AND id > ? ORDER BY id LIMIT ?",
                    kind, after.percent, after.id, limit);
  if (!tied.empty()) return tied;
  return database_.all(read,
                       "SELECT sparse_fill, id FROM stripes INDEXED BY sparse_stripes WHERE kind = ? AND "
                       "sparse_fill > ? ORDER BY sparse_fill, id LIMIT ?",
                       kind, after.percent, limit);
}

std::vector<StripeFill> StripeTable::coded_fills(StripeId after, size_t limit) {
  write_back();
  return database_.all(
      [](Rows& row) {
        return StripeFill{row.get<uint32_t>(), row.get<StripeId>()};
      },
      "SELECT CASE WHEN kind IN (?, ?) AND live_bytes > 0 THEN 100 * live_bytes / (k * (shard_blocks + 1) * "
      "?) ELSE 100 END, id FROM stripes WHERE id > ? ORDER BY id LIMIT ?",
      StripeKind::kCoded, StripeKind::kColumn, kBlockBytes, after, limit);
}

void StripeTable::mark_futile(StripeId id) {
  const StripePtr stripe = get(id);
  if (!futile_.insert(id).second) return;
  futile_bytes_ += stripe->reclaimable_bytes();
  old_marks_.emplace_back(id, false);
}

// The caller has taken its bytes out of the sum.
void StripeTable::unmark_futile(StripeId id) {
  if (futile_.erase(id) != 0) old_marks_.emplace_back(id, true);
}

void StripeTable::forget_futile() {
  for (const StripeId id : std::exchange(futile_, {})) old_marks_.emplace_back(id, true);
  futile_bytes_ = 0;
}

std::vector<StripeId> StripeTable::with_losses(StripeId after, size_t limit) {
  std::vector<StripeId> ids;
  // One seek for each stripe, however many losses it has.
  while (ids.size() < limit) {
    const auto next = database_.value<StripeId>("SELECT min(stripe) FROM losses WHERE stripe > ?",
                                                ids.empty() ? after : ids.back());
    if (!next) break;
    ids.push_back(*next);
  }
  return ids;
}

std::vector<Loss> StripeTable::losses(StripeId id) {
  return database_.all(
      [](Rows& row) {
        return Loss{row.get<uint64_t>(), row.get<uint64_t>()};
      },
      "SELECT position, length FROM losses WHERE stripe = ? ORDER BY position", id);
}

void StripeTable::set_losses(StripeId id, std::vector<Loss> losses) {
  // One transaction reads or writes all of a stripe's.
  constexpr size_t kMostLosses = 256;
  losses = with_closest_joined(std::move(losses), kMostLosses);
  if (losses == this->losses(id)) return;
  database_.run("DELETE FROM losses WHERE stripe = ?", id);
  for (const Loss& loss : losses)
    database_.run("INSERT OR REPLACE INTO losses (stripe, position, length) VALUES (?, ?, ?)", id,
                  loss.position, loss.length);
}

}  // namespace terrace
