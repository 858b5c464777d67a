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

}  // namespace
}  // namespace terrace
