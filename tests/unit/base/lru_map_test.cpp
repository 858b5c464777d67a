#include "tiering/base/lru_map.h"

#include "tests/catch.h"

namespace terrace {
namespace {

TEST_CASE("an LRU map gives up the entry that was used longest ago") {
  LruMap<int, int> map;
  for (const int key : {1, 2, 3}) map[key] = 10 * key;
  CHECK(*map.find(1) == 10);
  CHECK(map.oldest().first == 2);
  map.erase_oldest();
  CHECK(map.find(2) == nullptr);
  CHECK(map[3] == 30);
  CHECK(map.oldest().first == 1);
  CHECK(map.size() == 2);
}

TEST_CASE("a copy of an LRU map is independent of the original") {
  LruMap<int, int> map;
  for (const int key : {1, 2}) map[key] = key;
  LruMap<int, int> copy = map;
  copy[1] = 7;
  CHECK(copy.oldest().first == 2);
  CHECK(map.oldest() == std::pair(1, 1));
}

}  // namespace
}  // namespace terrace
