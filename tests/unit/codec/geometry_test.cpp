#include "codec/geometry.h"

#include <algorithm>

#include "tests/catch.h"

namespace terrace {
namespace {

TEST_CASE("payload fills each data shard's cell in turn, and the last row may be short") {
  for (const Geometry& geometry : {Geometry{1, 1, 4, 9}, Geometry{3, 2, 4, 8}, Geometry{3, 1, 4, 10},
                                   Geometry{10, 3, 256, 3}, Geometry{2, 0, 1, 3}}) {
    uint64_t position = 0;
    for (uint32_t first = 1; first <= geometry.shard_blocks; first += geometry.cell_blocks) {
      const BlockRange row{first, std::min(first + geometry.cell_blocks, geometry.shard_blocks + 1)};
      CHECK(geometry.row_of(row.first) == row);
      CHECK(geometry.row_of(row.end - 1) == row);
      for (uint32_t shard = 0; shard < geometry.k; ++shard) {
        const CellRun run = geometry.locate(position, UINT64_MAX);
        CHECK(run.shard == shard);
        CHECK(run.blocks == row);
        CHECK(run.skip == 0);
        CHECK(run.length == row.count() * kPayloadBytes);
        position += run.length;
      }
    }
    CHECK(position == geometry.payload_bytes());
  }
}

TEST_CASE("a run names just the blocks that it touches") {
  const Geometry geometry{.k = 3, .m = 1, .cell_blocks = 4, .shard_blocks = 10};
  const CellRun run = geometry.locate(18 * kPayloadBytes - 1, 2);
  CHECK(run.shard == 1);
  CHECK(run.blocks == BlockRange{6, 8});
  CHECK(run.skip == kPayloadBytes - 1);
  CHECK(run.length == 2);
  CHECK(geometry.locate(18 * kPayloadBytes - 1, 1).blocks == BlockRange{6, 7});
}

TEST_CASE("the last byte of the largest stripe is located without overflow") {
  const Geometry geometry{.k = 10, .m = 3, .shard_blocks = 1U << 20};
  REQUIRE(geometry.valid());
  const CellRun run = geometry.locate(geometry.payload_bytes() - 1, 100);
  CHECK(run.shard == 9);
  CHECK(run.length == 1);
  CHECK(run.blocks.offset() + run.blocks.bytes() == geometry.shard_bytes());
}

TEST_CASE("geometries beyond the format's limits are invalid") {
  for (const Geometry& geometry :
       {Geometry{.k = 0}, Geometry{.k = 11}, Geometry{.m = 4}, Geometry{.cell_blocks = 0},
        Geometry{.cell_blocks = 257}, Geometry{.shard_blocks = (1U << 20) + 1}}) {
    CHECK_FALSE(geometry.valid());
  }
}

}  // namespace
}  // namespace terrace
