// The one SQLite connection. Not thread-safe.
//
// SQL is a string literal, which is prepared once. Values are bound, never spliced: strings as
// blobs, because names are bytes, and `const char*` as text.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <unordered_map>
#include <vector>

#include "tiering/catalog/vfs.h"

struct sqlite3;
struct sqlite3_stmt;

namespace terrace {

class Database;

// Thrown in a transaction for a page that only a disk has. It is no Error, so that nothing takes it for one.
struct PageMiss {
  uint32_t page_number = 0;
};

// A running query. The same SQL must not be run again while it lives.
class Rows {
 public:
  Rows(Database& database, sqlite3_stmt* statement) : database_(database), statement_(statement) {}
  Rows(const Rows&) = delete;
  Rows& operator=(const Rows&) = delete;
  ~Rows();

  bool next();
  // The next column of this row.
  template <typename T>
  T get() {
    if constexpr (std::is_same_v<T, std::string>) {
      return blob();
    } else if constexpr (std::is_same_v<T, double>) {
      return real();
    } else {
      return static_cast<T>(integer());
    }
  }
  template <typename T>
  std::optional<T> maybe() {
    return skip_null() ? std::nullopt : std::optional<T>(get<T>());
  }

 private:
  int64_t integer();
  double real();
  std::string blob();
  bool skip_null();

  Database& database_;
  sqlite3_stmt* statement_;
  int column_ = 0;
};

class Database {
 public:
  Database(PageStore& pages, const Tuning& tuning);
  ~Database();

  template <typename... Values>
  Rows query(const char* sql, const Values&... values) {
    sqlite3_stmt* statement = prepare(sql);
    [[maybe_unused]] int index = 0;
    (bind(statement, ++index, values), ...);
    return {*this, statement};
  }
  // A statement that changes something. Returns how many rows it has changed.
  template <typename... Values>
  uint64_t run(const char* sql, const Values&... values) {
    before_statement();
    query(sql, values...).next();
    return after_statement();
  }
  // The first column of the first row, if there is one and it is not null.
  template <typename T, typename... Values>
  std::optional<T> value(const char* sql, const Values&... values) {
    Rows rows = query(sql, values...);
    return rows.next() ? rows.maybe<T>() : std::nullopt;
  }
  // Every row, through `read`.
  template <typename Read, typename... Values>
  auto all(Read read, const char* sql, const Values&... values) {
    std::vector<std::invoke_result_t<Read, Rows&>> results;
    for (Rows rows = query(sql, values...); rows.next();) results.push_back(read(rows));
    return results;
  }
  template <typename T, typename... Values>
  std::vector<T> column(const char* sql, const Values&... values) {
    return all([](Rows& rows) { return rows.get<T>(); }, sql, values...);
  }
  void run_script(const char* sql);
  void limit_cache(uint64_t pages);

  // Until keep() or undo(), a page that would have to be waited for gives PageMiss, unless it is in
  // `fetched`. At other times it is waited for.
  void begin(const PageSet& fetched);
  void keep();
  // Takes back every statement since begin().
  void undo();
  // How many rows have been read or changed since begin().
  uint64_t rows_touched() const { return rows_touched_; }
  // Whether SQLite has dropped what earlier transactions did. The tables then contradict the caches.
  bool has_lost_changes() const { return has_lost_changes_; }

  // For a change that waits in a cache.
  void note_change() {
    ++rows_touched_;
    changes_.store(changes_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  // Since the last commit(). Safe from any thread.
  uint64_t changes() const { return changes_; }
  // Both give all changed pages to the PageStore, and the second does so for a commit. Not between begin()
  // and its end.
  void hand_over_pages();
  void commit();

 private:
  friend class Rows;
  PagePtr read_page(uint32_t page_number);
  sqlite3_stmt* prepare(const char* sql);
  void execute(const char* sql);
  void before_statement();
  uint64_t after_statement();

  [[noreturn]] void fail_with_sqlite_error();
  static void bind_integer(sqlite3_stmt* statement, int index, int64_t value);
  static void bind(sqlite3_stmt* statement, int index, double value);
  static void bind(sqlite3_stmt* statement, int index, std::string_view value);
  static void bind(sqlite3_stmt* statement, int index, const char* value);
  static void bind(sqlite3_stmt* statement, int index, std::nullopt_t);
  template <typename T>
  requires std::is_integral_v<T> || std::is_enum_v<T>
  static void bind(sqlite3_stmt* statement, int index, T value) {
    bind_integer(statement, index, static_cast<int64_t>(value));
  }
  template <typename T>
  static void bind(sqlite3_stmt* statement, int index, const std::optional<T>& value) {
    value ? bind(statement, index, *value) : bind(statement, index, std::nullopt);
  }

  PageStore& pages_;
  const PageSet* fetched_ = nullptr;  // set between begin() and its end
  Vfs vfs_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::unordered_map<const char*, std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>> statements_;
  std::atomic<uint64_t> changes_ = 0;
  bool has_savepoint_ = false;
  bool has_lost_changes_ = false;
  uint64_t rows_touched_ = 0;
  uint64_t statements_held_ = 0;  // whose pages are only in SQLite's cache
};

}  // namespace terrace
