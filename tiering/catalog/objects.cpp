#include "tiering/catalog/objects.h"

#include <algorithm>

#include "tiering/base/invariant.h"

namespace terrace {
namespace {

#define OBJECT_COLUMNS                                                                       \
  "id, inode, part, generation, mirrored_bytes, coded_bytes, cached_bytes, reserved_bytes, " \
  "mirrored_raw_bytes, cached_raw_bytes, expiry, written_at"

Object read_object(Rows& row) {
  return {row.get<ObjectId>(), row.get<InodeId>(),  row.get<uint64_t>(), row.get<uint64_t>(),
          row.get<uint64_t>(), row.get<uint64_t>(), row.get<uint64_t>(), row.get<uint64_t>(),
          row.get<uint64_t>(), row.get<uint64_t>(), row.maybe<double>(), row.maybe<int64_t>()};
}

std::optional<Object> first_object(Rows&& rows) {
  return rows.next() ? std::optional(read_object(rows)) : std::nullopt;
}

bool holds_nothing(const Object& object) {
  return object.data_bytes() + object.cached_bytes + object.reserved_bytes == 0;
}

}  // namespace

const char* const ObjectTable::kSchema = R"(
  CREATE TABLE objects (
    id INTEGER PRIMARY KEY, inode INTEGER, part INTEGER, generation INTEGER,
    mirrored_bytes INTEGER, coded_bytes INTEGER, cached_bytes INTEGER, reserved_bytes INTEGER,
    mirrored_raw_bytes INTEGER, cached_raw_bytes INTEGER, expiry REAL, written_at INTEGER);
  CREATE UNIQUE INDEX objects_by_file ON objects (inode, part);
  CREATE INDEX objects_by_expiry ON objects (expiry) WHERE expiry IS NOT NULL;
  CREATE INDEX objects_by_age ON objects (written_at) WHERE written_at IS NOT NULL;
)";

ObjectState Object::state() const {
  if (mirrored_bytes != 0) return ObjectState::kMirrored;
  if (cached_bytes != 0) return ObjectState::kCached;
  return coded_bytes != 0 ? ObjectState::kCoded : ObjectState::kEmpty;
}

void Object::tally(const std::function<void(Account, uint64_t, uint64_t)>& add) const {
  if (state() != ObjectState::kEmpty) add(Account::kObjects, static_cast<uint64_t>(state()), 1);
  add(Account::kMirroredBytes, 0, mirrored_bytes);
  add(Account::kCodedBytes, 0, coded_bytes);
  add(Account::kCachedBytes, 0, cached_bytes);
  add(Account::kReservedBytes, 0, reserved_bytes);
  add(Account::kMirroredRawBytes, 0, mirrored_raw_bytes);
  add(Account::kCachedRawBytes, 0, cached_raw_bytes);
}

std::optional<Object> ObjectTable::find(ObjectId id) {
  return first_object(database_.query("SELECT " OBJECT_COLUMNS " FROM objects WHERE id = ?", id));
}

std::optional<Object> ObjectTable::find(InodeId inode, uint64_t part) {
  return first_object(
      database_.query("SELECT " OBJECT_COLUMNS " FROM objects WHERE inode = ? AND part = ?", inode, part));
}

Object ObjectTable::find_or_start(InodeId inode, uint64_t part) {
  if (std::optional<Object> object = find(inode, part)) return *object;
  return {.id = ledger_.next<ObjectId>(Account::kLastObject), .inode = inode, .part = part};
}

std::vector<Object> ObjectTable::of_file(InodeId inode, uint64_t part, size_t limit) {
  return database_.all(read_object,
                       "SELECT " OBJECT_COLUMNS
                       " FROM objects WHERE inode = ? AND part >= ? ORDER BY part LIMIT ?",
                       inode, part, limit);
}

std::vector<Object> ObjectTable::after(InodeId inode, uint64_t part, size_t limit) {
  return database_.all(read_object,
                       "SELECT " OBJECT_COLUMNS
                       " FROM objects WHERE (inode, part) > (?, ?) ORDER BY inode, part LIMIT ?",
                       inode, part, limit);
}

std::optional<Object> ObjectTable::last_of_file(InodeId inode) {
  return first_object(database_.query(
      "SELECT " OBJECT_COLUMNS " FROM objects WHERE inode = ? ORDER BY part DESC LIMIT 1", inode));
}

void ObjectTable::save(const Object& before, const Object& after) {
  ensure(std::max({after.mirrored_bytes, after.coded_bytes, after.reserved_bytes,
                   after.data_bytes() + after.reserved_bytes}) <= kObjectBytes &&
             after.cached_bytes <= after.coded_bytes && after.generation >= before.generation,
         "the sums of object {} do not add up", number(after.id));
  for (const auto& [object, sign] : {std::pair(&before, -1), std::pair(&after, 1)}) {
    object->tally([this, factor = sign](Account account, uint64_t key, uint64_t amount) {
      if (amount != 0) ledger_.add(account, key, factor * static_cast<int64_t>(amount));
    });
  }
  if (holds_nothing(after)) {
    if (!holds_nothing(before)) database_.run("DELETE FROM objects WHERE id = ?", after.id);
  } else if (holds_nothing(before)) {
    database_.run("INSERT INTO objects (" OBJECT_COLUMNS ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?)", after.id,
                  after.inode, after.part, after.generation, after.mirrored_bytes, after.coded_bytes,
                  after.cached_bytes, after.reserved_bytes, after.mirrored_raw_bytes, after.cached_raw_bytes,
                  after.expiry, after.written_at);
  } else if (after.inode != before.inode) {
    database_.run("UPDATE objects SET inode = ?, generation = ?, expiry = ?, written_at = ? WHERE id = ?",
                  after.inode, after.generation, after.expiry, after.written_at, after.id);
  } else {
    // Setting an indexed column rewrites its index, even to the same value.
    database_.run(
        "UPDATE objects SET generation = ?, mirrored_bytes = ?, coded_bytes = ?, cached_bytes = ?, "
        "reserved_bytes = ?, "
        "mirrored_raw_bytes = ?, cached_raw_bytes = ? WHERE id = ?",
        after.generation, after.mirrored_bytes, after.coded_bytes, after.cached_bytes, after.reserved_bytes,
        after.mirrored_raw_bytes, after.cached_raw_bytes, after.id);
    if (after.expiry != before.expiry)
      database_.run("UPDATE objects SET expiry = ? WHERE id = ?", after.expiry, after.id);
    if (after.written_at != before.written_at) {
      database_.run("UPDATE objects SET written_at = ? WHERE id = ?", after.written_at, after.id);
    }
  }
}

// These two take two steps, because SQLite seeks by only the first half of a comparison of pairs here.
std::vector<Object> ObjectTable::expiring_after(double expiry, ObjectId id, size_t limit) {
  std::vector<Object> tied = database_.all(
      read_object, "SELECT " OBJECT_COLUMNS " FROM objects WHERE expiry = ? AND id > ? ORDER BY id LIMIT ?",
      expiry, id, limit);
  if (!tied.empty()) return tied;
  return database_.all(read_object,
                       "SELECT " OBJECT_COLUMNS " FROM objects WHERE expiry > ? ORDER BY expiry, id LIMIT ?",
                       expiry, limit);
}

std::vector<Object> ObjectTable::written_after(int64_t seconds, ObjectId id, size_t limit) {
  std::vector<Object> tied = database_.all(
      read_object,
      "SELECT " OBJECT_COLUMNS " FROM objects WHERE written_at = ? AND id > ? ORDER BY id LIMIT ?", seconds,
      id, limit);
  if (!tied.empty()) return tied;
  return database_.all(read_object,
                       "SELECT " OBJECT_COLUMNS
                       " FROM objects WHERE written_at > ? ORDER BY written_at, id LIMIT ?",
                       seconds, limit);
}

}  // namespace terrace
