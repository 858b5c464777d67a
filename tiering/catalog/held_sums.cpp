#include "tiering/catalog/held_sums.h"

namespace terrace {

const char* const HeldSums::kSchema = R"(
  CREATE TABLE held_sums (
    died INTEGER, born INTEGER, bytes INTEGER, row_count INTEGER, PRIMARY KEY (died, born)) WITHOUT ROWID;
)";

Life class_of(const SnapshotTable& snapshots, Life life) {
  const Life usual{snapshots.newest_up_to(life.died), snapshots.newest_up_to(life.born)};
  return usual.born < usual.died ? usual : Life{};
}

void HeldSums::add(Life life, Held held) {
  const Life usual = class_of(snapshots_, life);
  if (usual != waiting_.life) write_back();
  waiting_.life = usual;
  waiting_.held += held;
  ledger_.add(Account::kHeldBytes, 0, held.bytes);
  ledger_.add(Account::kHeldRows, 0, held.rows);
}

void HeldSums::store(const HeldSum& more) {
  if (more.held == Held{}) return;
  database_.run(
      "INSERT INTO held_sums (died, born, bytes, row_count) VALUES (?1, ?2, ?3, ?4) "
      "ON CONFLICT DO UPDATE SET bytes = bytes + ?3, row_count = row_count + ?4",
      more.life.died, more.life.born, more.held.bytes, more.held.rows);
}

void HeldSums::write_back() {
  store(waiting_);
  waiting_ = {};
}

std::vector<HeldSum> HeldSums::list(Life from, size_t limit) {
  write_back();
  return database_.all(
      [](Rows& row) {
        return HeldSum{{row.get<SnapshotId>(), row.get<SnapshotId>()},
                       {row.get<int64_t>(), row.get<int64_t>()}};
      },
      "SELECT died, born, bytes, row_count FROM held_sums WHERE (died, born) >= (?, ?) ORDER BY died, born "
      "LIMIT ?",
      from.died, from.born, limit);
}

void HeldSums::tidy(const HeldSum& row) {
  const Life usual = class_of(snapshots_, row.life);
  if (row.held != Held{} && usual == row.life) return;
  database_.run("DELETE FROM held_sums WHERE died = ? AND born = ?", row.life.died, row.life.born);
  if (row.held == Held{}) return;
  store({usual, row.held});
  database_.run("DELETE FROM held_sums WHERE died = ? AND born = ? AND bytes = 0 AND row_count = 0",
                usual.died, usual.born);
}

}  // namespace terrace
