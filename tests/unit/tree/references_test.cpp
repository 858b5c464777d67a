#include "fs/tree/references.h"

#include <map>

#include "tests/catch.h"
#include "tiering/base/random.h"

namespace terrace {
namespace {

TEST_CASE("references are counted for each inode apart from its neighbours") {
  References references;
  std::map<uint64_t, uint64_t> model;
  Random random(1);
  for (int step = 0; step < 5000; ++step) {
    const uint64_t inode = 1 + random.below(40);
    uint64_t& count = model[inode];
    REQUIRE(references.contains(InodeId{inode}) == (count != 0));
    if (random.below(3) == 0) {
      references.add(InodeId{inode});
      ++count;
      continue;
    }
    const uint64_t dropped = 1 + random.below(2);
    REQUIRE(references.drop(InodeId{inode}, dropped) == (count != 0 && count <= dropped));
    count -= std::min(count, dropped);
  }
}

}  // namespace
}  // namespace terrace
