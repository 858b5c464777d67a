#include "tiering/catalog/schema.h"

#include <array>

#include "tiering/catalog/tables.h"

namespace terrace {
namespace {

// The script at index i leads from version i + 1 to the next. It must end soon in a pool of any size: it may
// add columns and tables, and must not rewrite or index a large table.
constexpr std::array<const char*, kSchemaVersion - 1> kMigrations = {
    // In version 1, `pass` held a scrub's stage and gap (kind 0), the stage of a rebalance or restripe
    // (kinds 1 and 2), and the spare shards of the jobs that empty a disk.
    R"(
  ALTER TABLE jobs RENAME COLUMN pass TO spare_shards;
  ALTER TABLE jobs ADD COLUMN stage INTEGER DEFAULT 0;
  ALTER TABLE jobs ADD COLUMN gap INTEGER DEFAULT 0;
  UPDATE jobs SET stage = 1, gap = spare_shards - 1, spare_shards = 0 WHERE kind = 0 AND spare_shards > 0;
  UPDATE jobs SET stage = min(spare_shards, 2) + 1, spare_shards = 0 WHERE kind IN (1, 2) AND spare_shards > 0;

  UPDATE ledger SET account = 'salvage_due' WHERE account = 'snapshot_due';
  INSERT INTO ledger (account, key, value)
    SELECT 'queued_inodes', 0, queued FROM (SELECT count(*) AS queued FROM policy_queue) WHERE queued > 0;

  ALTER TABLE inodes ADD COLUMN snapshots INTEGER DEFAULT 1;
  ALTER TABLE inodes ADD COLUMN born INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN written INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN origin INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN layout INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN home INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN compression INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN project INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN btime INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN btime_ns INTEGER DEFAULT 0;
  ALTER TABLE inodes ADD COLUMN flags INTEGER DEFAULT 0;
  ALTER TABLE stripes ADD COLUMN compression INTEGER DEFAULT 0;
  ALTER TABLE stripes ADD COLUMN has_frames INTEGER DEFAULT 0;
  ALTER TABLE stripes ADD COLUMN shared_bytes INTEGER;
  ALTER TABLE entries ADD COLUMN born INTEGER DEFAULT 0;
  ALTER TABLE xattrs ADD COLUMN born INTEGER DEFAULT 0;
  ALTER TABLE extents ADD COLUMN born INTEGER DEFAULT 0;
  ALTER TABLE policies ADD COLUMN snapshots INTEGER;
  ALTER TABLE policies ADD COLUMN layout INTEGER;
  ALTER TABLE policies ADD COLUMN compression INTEGER;
  ALTER TABLE shards ADD COLUMN unsynced INTEGER DEFAULT 0;
  CREATE TABLE history_queue (inode INTEGER PRIMARY KEY);
)"};

void create_tables_new_in_version_2(Database& database) {
  for (const char* schema :
       {SnapshotTable::kSchema, OldInodeTable::kSchema, OldEntryTable::kSchema, OldXattrTable::kSchema,
        HeldSums::kSchema, GroupTable::kSchema, FrameMapTable::kSchema})
    database.run_script(schema);
}

void set_version(Database& database) {
  database.run_script(fmt::format("PRAGMA user_version = {}", kSchemaVersion).c_str());
  database.hand_over_pages();
}

}  // namespace

void create_schema(Database& database) {
  for (const char* schema :
       {Ledger::kSchema, InodeTable::kSchema, EntryTable::kSchema, XattrTable::kSchema, PolicyTable::kSchema,
        StripeTable::kSchema, ObjectTable::kSchema, ExtentTable::kSchema, JobTable::kSchema}) {
    database.run_script(schema);
  }
  create_tables_new_in_version_2(database);
  set_version(database);
}

uint32_t migrate_schema(Database& database) {
  const uint32_t found = database.value<uint32_t>("PRAGMA user_version").value_or(0);
  if (found == 0 || found > kSchemaVersion) {
    fail(ENOTSUP,
         "the catalog has schema version {}, and this Terrace knows only up to {}: install a newer Terrace",
         found, kSchemaVersion);
  }
  for (uint32_t version = found; version < kSchemaVersion; ++version)
    database.run_script(kMigrations.at(version - 1));
  if (found < 2) create_tables_new_in_version_2(database);
  if (found != kSchemaVersion) set_version(database);
  return found;
}

}  // namespace terrace
