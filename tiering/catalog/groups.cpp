#include "tiering/catalog/groups.h"

#include <bit>

#include "codec/reed_solomon.h"

namespace terrace {
namespace {

// Empty for a group that is full.
std::optional<DiskMask> disks_of_vacancy(const Stripe& group) {
  DiskMask disks = 0;
  for (const Shard& shard : group.shards) disks |= mask_of(shard.disk);
  return group.geometry.k < kMaxDataShards ? std::optional(disks) : std::nullopt;
}

}  // namespace

const char* const GroupTable::kSchema = R"(
  CREATE TABLE columns (id INTEGER PRIMARY KEY, parity_group INTEGER, place INTEGER);
  CREATE INDEX columns_by_group ON columns (parity_group);
  CREATE TABLE groups (id INTEGER PRIMARY KEY, m INTEGER, disks INTEGER, blocks INTEGER, has_dead INTEGER);
  CREATE INDEX vacancies ON groups (m, disks, blocks) WHERE disks IS NOT NULL;
  CREATE INDEX groups_with_dead ON groups (id) WHERE has_dead = 1;
)";

std::vector<StripeId> GroupTable::lone_columns(StripeId after, size_t limit) {
  return database_.column<StripeId>(
      "SELECT id FROM columns INDEXED BY columns_by_group WHERE parity_group = 0 AND id > ? ORDER BY id "
      "LIMIT ?",
      after, limit);
}

std::vector<StripeId> GroupTable::with_dead_columns(StripeId after, size_t limit) {
  return database_.column<StripeId>(
      "SELECT id FROM groups INDEXED BY groups_with_dead WHERE has_dead = 1 AND id > ? ORDER BY id LIMIT ?",
      after, limit);
}

std::optional<DiskMask> GroupTable::find_vacancies(uint32_t m, DiskMask avoided, uint32_t blocks,
                                                   DiskMask from, std::vector<Vacancy>& found) {
  const std::optional<DiskMask> disks = database_.value<DiskMask>(
      "SELECT disks FROM groups INDEXED BY vacancies WHERE m = ? AND disks >= ? ORDER BY disks LIMIT 1", m,
      from);
  if (!disks) return std::nullopt;
  // All the sets up to the next one without that bit have it too.
  if (const DiskMask clash = std::bit_floor(*disks & avoided); clash != 0) return (*disks | (clash - 1)) + 1;
  for (const char* sql : {"SELECT id, blocks FROM groups INDEXED BY vacancies WHERE m = ? AND disks = ? AND "
                          "blocks >= ? ORDER BY blocks LIMIT 1",
                          "SELECT id, blocks FROM groups INDEXED BY vacancies WHERE m = ? AND disks = ? AND "
                          "blocks < ? ORDER BY blocks DESC LIMIT 1"}) {
    if (Rows row = database_.query(sql, m, *disks, blocks); row.next())
      found.push_back({row.get<StripeId>(), *disks, row.get<uint32_t>()});
  }
  return *disks + 1;
}

StripeId GroupTable::group_of(StripeId column) {
  return database_.value<StripeId>("SELECT parity_group FROM columns WHERE id = ?", column)
      .value_or(StripeId{});
}

std::vector<Seat> GroupTable::seats_in(StripeId group) {
  return database_.all(
      [](Rows& row) {
        return Seat{row.get<uint64_t>(), row.get<uint32_t>()};
      },
      "SELECT id, place FROM columns INDEXED BY columns_by_group WHERE parity_group = ? ORDER BY id", group);
}

void GroupTable::add_lone(StripeId column) {
  database_.run("INSERT INTO columns (id, parity_group, place) VALUES (?, 0, 0)", column);
}

void GroupTable::seat(const Seat& seat, StripeId group) {
  database_.run("UPDATE columns SET parity_group = ?, place = ? WHERE id = ?", group, seat.place,
                seat.column);
}

void GroupTable::remove_column(StripeId column) { database_.run("DELETE FROM columns WHERE id = ?", column); }

void GroupTable::save_group(const Stripe& group, const Stripe* old) {
  const auto row_of = [](const Stripe& one) { return std::pair(disks_of_vacancy(one), one.dead_seats != 0); };
  const auto row = row_of(group);
  if (old != nullptr && row == row_of(*old)) return;
  database_.run("INSERT OR REPLACE INTO groups (id, m, disks, blocks, has_dead) VALUES (?, ?, ?, ?, ?)",
                group.id, group.geometry.m, row.first, group.geometry.shard_blocks, row.second);
}

void GroupTable::remove_group(StripeId group) { database_.run("DELETE FROM groups WHERE id = ?", group); }

}  // namespace terrace
