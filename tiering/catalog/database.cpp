#include "tiering/catalog/database.h"

#include <sqlite3.h>

#include <utility>

#include "tiering/base/invariant.h"

namespace terrace {

Rows::~Rows() { sqlite3_reset(statement_); }

bool Rows::next() {
  column_ = 0;
  ++database_.rows_touched_;
  const int result = sqlite3_step(statement_);
  if (result != SQLITE_ROW && result != SQLITE_DONE) database_.fail_with_sqlite_error();
  return result == SQLITE_ROW;
}

int64_t Rows::integer() { return sqlite3_column_int64(statement_, column_++); }

double Rows::real() { return sqlite3_column_double(statement_, column_++); }

std::string Rows::blob() {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_, column_));
  const auto size = static_cast<size_t>(sqlite3_column_bytes(statement_, column_++));
  return size == 0 ? std::string() : std::string(bytes, size);
}

bool Rows::skip_null() {
  if (sqlite3_column_type(statement_, column_) != SQLITE_NULL) return false;
  ++column_;
  return true;
}

Database::Database(PageStore& pages, const Tuning& tuning)
    : pages_(pages),
      vfs_(pages, [this](uint32_t page_number) { return read_page(page_number); }),
      connection_(nullptr, sqlite3_close) {
  sqlite3* connection = nullptr;
  const int result = sqlite3_open_v2(
      "catalog", &connection, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, vfs_.name());
  connection_.reset(connection);
  if (result != SQLITE_OK) fail_with_sqlite_error();
  if (pages.size_in_pages() == 0) {
    execute("PRAGMA page_size = 4096");
    int reserved = kPageTrailerBytes;
    sqlite3_file_control(connection, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    execute("PRAGMA journal_mode = OFF; PRAGMA auto_vacuum = INCREMENTAL");
  }
  // The journal only serves undo(): no page reaches a disk before its commit is complete.
  execute(
      "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF;"
      "PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF;"
      "PRAGMA cache_spill = OFF");
  execute(fmt::format("PRAGMA cache_size = {}; BEGIN", tuning.cached_pages).c_str());
}

Database::~Database() = default;

void Database::execute(const char* sql) {
  if (sqlite3_exec(connection_.get(), sql, nullptr, nullptr, nullptr) != SQLITE_OK) fail_with_sqlite_error();
}

PagePtr Database::read_page(uint32_t page_number) {
  static const PageSet kNone;
  if (PagePtr page = pages_.find(page_number, fetched_ != nullptr ? *fetched_ : kNone)) return page;
  if (fetched_ != nullptr) throw PageMiss{page_number};
  return pages_.fetch(page_number);
}

void Database::limit_cache(uint64_t pages) { execute(fmt::format("PRAGMA cache_size = {}", pages).c_str()); }

void Database::run_script(const char* sql) {
  before_statement();
  execute(sql);
}

// The savepoint is made only now, because most transactions change no table.
void Database::before_statement() {
  if (fetched_ != nullptr && !has_savepoint_) {
    query("SAVEPOINT one").next();
    has_savepoint_ = true;
  }
  note_change();
  ++statements_held_;
}

uint64_t Database::after_statement() {
  const auto changed = static_cast<uint64_t>(sqlite3_changes(connection_.get()));
  rows_touched_ += minus(changed, 1);
  return changed;
}

void Database::begin(const PageSet& fetched) {
  fetched_ = &fetched;
  rows_touched_ = 0;
}

void Database::keep() {
  // Handing over costs a copy of each changed page, so this bounds that to a few milliseconds. It also
  // bounds the journal's memory.
  constexpr uint64_t kStatementsHeld = 512;
  fetched_ = nullptr;
  if (!std::exchange(has_savepoint_, false)) return;
  query("RELEASE one").next();
  if (statements_held_ >= kStatementsHeld) hand_over_pages();
}

void Database::undo() {
  fetched_ = nullptr;
  if (!std::exchange(has_savepoint_, false)) return;
  query("ROLLBACK TO one").next();
  query("RELEASE one").next();
}

void Database::hand_over_pages() {
  query("COMMIT").next();
  query("BEGIN").next();
  statements_held_ = 0;
}

sqlite3_stmt* Database::prepare(const char* sql) {
  if (const auto found = statements_.find(sql); found != statements_.end()) return found->second.get();
  sqlite3_stmt* statement = nullptr;
  if (sqlite3_prepare_v3(connection_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr) !=
      SQLITE_OK) {
    fail_with_sqlite_error();
  }
  statements_.emplace(sql, decltype(statements_)::mapped_type(statement, sqlite3_finalize));
  return statement;
}

void Database::commit() {
  hand_over_pages();
  changes_ = 0;
}

void Database::fail_with_sqlite_error() {
  const std::string message = sqlite3_errmsg(connection_.get());
  const std::exception_ptr cause = vfs_.take_failure();
  // A lack of memory, for one, makes SQLite drop the changes of earlier transactions too.
  const bool lost_changes = statements_held_ != 0 && sqlite3_get_autocommit(connection_.get()) != 0;
  if (lost_changes) has_savepoint_ = false;
  has_lost_changes_ = has_lost_changes_ || lost_changes;
  if (!cause || lost_changes) throw BrokenInvariant("catalog: " + message);
  try {
    std::rethrow_exception(cause);
  } catch (const Error& error) {
    fail(is_host_trouble(error.code()) ? error.code() : EIO, "catalog: {}", error.what());
  }
}

void Database::bind_integer(sqlite3_stmt* statement, int index, int64_t value) {
  sqlite3_bind_int64(statement, index, value);
}

void Database::bind(sqlite3_stmt* statement, int index, double value) {
  sqlite3_bind_double(statement, index, value);
}

void Database::bind(sqlite3_stmt* statement, int index, std::string_view value) {
  // A null pointer would bind NULL, not an empty blob.
  sqlite3_bind_blob64(statement, index, value.empty() ? "" : value.data(), value.size(), SQLITE_TRANSIENT);
}

void Database::bind(sqlite3_stmt* statement, int index, const char* value) {
  sqlite3_bind_text(statement, index, value, -1, SQLITE_TRANSIENT);
}

void Database::bind(sqlite3_stmt* statement, int index, std::nullopt_t) {
  sqlite3_bind_null(statement, index);
}

}  // namespace terrace
