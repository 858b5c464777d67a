// Adds up the trees under a directory's entries, a little with each request, so that nothing is counted
// unless someone is looking. Thread-safe.
#pragma once

#include <optional>
#include <string>

#include <array>
#include <vector>

#include "tiering/base/lru_map.h"
#include "tiering/base/turn.h"
#include "tools/terrace/web/pool_link.h"

namespace terrace::cli {

class TreeSums {
 public:
  explicit TreeSums(PoolLink& link) : link_(link) {}

  // The largest `entries`, the `rest` together, and whether the count is `complete`. If not, ask again.
  // With `afresh` it forgets what it has counted, as it does by itself after some minutes without a request.
  Json browse(uint64_t directory, bool afresh);

 private:
  struct Sums {
    std::array<uint64_t, 3> bytes{};  // mirrored, cached and coded
    uint64_t files = 0;
    std::optional<uint32_t> redundancy;

    void add(const Sums& more);
    uint64_t total() const { return bytes[0] + bytes[1] + bytes[2]; }
    Json report() const;
  };
  struct Item {
    std::string name;
    uint64_t inode = 0;
    bool is_directory = false;
    Sums sums;
  };
  // A directory that is being counted.
  struct Level {
    Item item;
    std::optional<uint64_t> next = 0;  // empty once all its entries have been listed
    std::vector<Item> waiting;
  };
  struct View {
    std::vector<Level> stack;  // empty once it is complete
    std::vector<Item> largest;
    Sums rest;
    uint64_t rest_count = 0;
  };
  void step(View& view) REQUIRES(turn_);
  static void show(View& view, Item item);

  PoolLink& link_;
  Turn turn_;
  LruMap<uint64_t, View> views_ GUARDED_BY(turn_);
  LruMap<uint64_t, Sums> totals_ GUARDED_BY(turn_);  // of directories
  Duration asked_at_ GUARDED_BY(turn_){};
};

}  // namespace terrace::cli
