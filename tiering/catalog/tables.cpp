#include "tiering/catalog/tables.h"

#include "tiering/catalog/schema.h"

namespace terrace {

Tables::Tables(PageStore& pages, const Tuning& tuning) : tuning_(tuning), database_(pages, tuning) {
  if (pages.commit() == 0) create_schema(database_);
  version_found_ = migrate_schema(database_);
  ledger_.load();
  snapshots_.load();
}

void Tables::keep() {
  ledger_.keep();
  snapshots_.keep();
  held_sums_.keep();
  old_inodes_.keep();
  old_entries_.keep();
  inodes_.keep();
  stripes_.keep();
  demand_.keep();
  database_.keep();
}

void Tables::undo() {
  ledger_.undo();
  snapshots_.undo();
  held_sums_.undo();
  old_inodes_.undo();
  old_entries_.undo();
  inodes_.undo();
  stripes_.undo();
  demand_.undo();
  database_.undo();
}

}  // namespace terrace
