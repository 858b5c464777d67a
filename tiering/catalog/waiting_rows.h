// New rows that wait to be inserted together. What the current transaction has done can be undone.
//
// A transaction copies each page that it changes, for the undo. Rows that go in together share those copies.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

namespace terrace {

template <typename Row>
class WaitingRows {
 public:
  void add(Row row) { rows_.push_back(std::move(row)); }
  size_t count() const { return rows_.size() - stored_; }
  // Gives up to `limit` of them to `store`, the oldest first.
  template <typename Store>
  void write_back(size_t limit, Store store) {
    for (; limit != 0 && count() != 0; --limit, ++stored_) store(rows_[stored_]);
  }

  void keep() {
    rows_.erase(rows_.begin(), rows_.begin() + static_cast<ptrdiff_t>(std::exchange(stored_, 0)));
    kept_ = rows_.size();
  }
  void undo() {
    rows_.resize(kept_);
    stored_ = 0;
  }

 private:
  std::vector<Row> rows_;
  size_t kept_ = 0;    // how many there were when the transaction began
  size_t stored_ = 0;  // how many it has inserted
};

}  // namespace terrace
