// Decoded rows of one table: those that were read lately, and those whose changes wait to be written. The
// changes of the current transaction can be undone.
#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

#include "tiering/base/lru_map.h"

namespace terrace {

template <typename Id, typename Row>
class RowCache {
 public:
  explicit RowCache(size_t most_clean_rows) : most_clean_rows_(most_clean_rows) {}

  // Null if it is not here. A clean row stays where it is until it is changed or the transaction ends.
  const Row* find(Id id) {
    ++uses_;
    const auto found = changed_.find(id);
    return found != changed_.end() ? &found->second : clean_.find(id);
  }
  // For a row as the table has it.
  const Row& remember(Id id, Row row) {
    const Row& kept = clean_[id] = std::move(row);
    // The rows that this transaction has used are the newest.
    const size_t held = std::min(++uses_, kMostUsesHeld);
    while (clean_.size() > std::max(most_clean_rows_, held)) clean_.erase_oldest();
    return kept;
  }
  bool is_changed(Id id) const { return changed_.contains(id); }
  // For a row that is changed already.
  Row& edit(Id id) {
    save_for_undo(id);
    return changed_.at(id);
  }
  Row& put(Id id, Row row) {
    save_for_undo(id);
    clean_.erase(id);
    return changed_.insert_or_assign(id, std::move(row)).first->second;
  }
  void erase(Id id) {
    save_for_undo(id);
    clean_.erase(id);
    changed_.erase(id);
  }

  size_t changed_count() const { return changed_.size(); }
  // Gives up to `limit` changed rows to `store`, which writes them to the table.
  template <typename Store>
  void write_back(size_t limit, Store store) {
    for (; limit != 0 && !changed_.empty(); --limit) {
      const Id id = changed_.begin()->first;
      save_for_undo(id);
      store(changed_.begin()->second);
      remember(id, std::move(changed_.extract(id).mapped()));
    }
  }

  void keep() {
    before_.clear();
    uses_ = 0;
  }
  void undo() {
    for (auto& [id, row] : before_) {
      clean_.erase(id);
      changed_.erase(id);
      if (row) changed_.emplace(id, std::move(*row));
    }
    keep();
  }

 private:
  // Offline programs read a whole catalog in one transaction. They must not keep a row for longer than this.
  static constexpr size_t kMostUsesHeld = 4096;

  void save_for_undo(Id id) {
    const auto [saved, is_first] = before_.try_emplace(id);
    if (const auto found = is_first ? changed_.find(id) : changed_.end(); found != changed_.end())
      saved->second = found->second;
  }

  const size_t most_clean_rows_;
  size_t uses_ = 0;  // in this transaction
  LruMap<Id, Row> clean_;
  std::map<Id, Row> changed_;
  std::map<Id, std::optional<Row>> before_;  // what changed_ had when the transaction began
};

}  // namespace terrace
