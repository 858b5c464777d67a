#include "tiering/catalog/held_sums.h"

namespace terrace {

const char* const HeldSums::kSchema = R"(
  CREATE TABLE held_sums (died INTEGER, born INTEGER, bytes INTEGER, PRIMARY KEY (died, born)) WITHOUT ROWID;
)";

Life class_of(const SnapshotTable& snapshots, Life life) {
  const Life usual{snapshots.newest_up_to(life.died), snapshots.newest_up_to(life.born)};
  return usual.born < usual.died ? usual : Life{};
}

void HeldSums::add(Life life, int64_t bytes) {
  const Life usual = class_of(snapshots_, life);
  database_.run("INSERT INTO held_sums VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = bytes + ?3",
                usual.died, usual.born, bytes);
  ledger_.add(Account::kHeldBytes, 0, bytes);
}

std::vector<HeldSum> HeldSums::list(Life from, size_t limit) {
  return database_.all(
      [](Rows& row) {
        return HeldSum{{row.get<SnapshotId>(), row.get<SnapshotId>()}, row.get<int64_t>()};
      },
      "SELECT died, born, bytes FROM held_sums WHERE (died, born) >= (?, ?) ORDER BY died, born LIMIT ?",
      from.died, from.born, limit);
}

void HeldSums::tidy(const HeldSum& row) {
  const Life usual = class_of(snapshots_, row.life);
  if (row.bytes != 0 && usual == row.life) return;
  const char* const erase = "DELETE FROM held_sums WHERE died = ? AND born = ? AND bytes = ?";
  database_.run(erase, row.life.died, row.life.born, row.bytes);
  if (row.bytes == 0) return;
  database_.run("INSERT INTO held_sums VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = bytes + ?3",
                usual.died, usual.born, row.bytes);
  database_.run(erase, usual.died, usual.born, 0);
}

}  // namespace terrace
