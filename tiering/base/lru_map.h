#pragma once

#include <list>
#include <unordered_map>
#include <utility>

namespace terrace {

// A map that knows which entry was used longest ago. Every call is O(1), and references stay
// valid until their entry is erased. The owner decides when to evict.
template <typename Key, typename Value>
class LruMap {
 public:
  LruMap() = default;
  // The index points into the list, so a copy needs one of its own.
  LruMap(const LruMap& other) : entries_(other.entries_) {
    for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) index_.emplace(entry->first, entry);
  }
  LruMap(LruMap&&) noexcept = default;
  LruMap& operator=(const LruMap& other) { return *this = LruMap(other); }
  LruMap& operator=(LruMap&&) noexcept = default;

  // Marks the entry as used.
  Value* find(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    entries_.splice(entries_.end(), entries_, found->second);
    return &found->second->second;
  }
  // Marks the entry as used, and makes it if there is none.
  Value& operator[](const Key& key) {
    if (Value* value = find(key)) return *value;
    index_.emplace(key, entries_.emplace(entries_.end(), key, Value{}));
    return entries_.back().second;
  }
  void erase(const Key& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return;
    const auto entry = found->second;
    index_.erase(found);
    entries_.erase(entry);
  }
  std::pair<Key, Value>& oldest() { return entries_.front(); }
  void erase_oldest() { erase(entries_.front().first); }
  void clear() {
    index_.clear();
    entries_.clear();
  }
  size_t size() const { return index_.size(); }

 private:
  using Entries = std::list<std::pair<Key, Value>>;
  Entries entries_;
  std::unordered_map<Key, typename Entries::iterator> index_;
};

}  // namespace terrace
