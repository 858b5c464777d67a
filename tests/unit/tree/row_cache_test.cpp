#include "tiering/catalog/row_cache.h"

#include "tests/catch.h"

namespace terrace::test {
namespace {

TEST_CASE("a cached row outlives the other rows that its transaction reads") {
  RowCache<int, int> cache(1);
  const int* first = &cache.remember(1, 10);
  for (int id = 2; id < 100; ++id) cache.remember(id, id);
  CHECK(cache.find(1) == first);
  cache.keep();
  cache.remember(100, 100);
  CHECK(cache.find(1) == nullptr);
}

}  // namespace
}  // namespace terrace::test
