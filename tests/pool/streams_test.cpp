// Which writes go straight to coded stripes.
#include "tests/pool/helpers.h"

namespace terrace::test {
namespace {

constexpr size_t kWriters = 24;

// The writers take turns. Each file is far shorter than the stream cutoff.
void write_side_by_side(TestPool& pool, size_t megabytes_each) {
  const std::string bytes = pattern(1, kMiB + kWriters);
  for (size_t megabyte = 0; megabyte < megabytes_each; ++megabyte) {
    for (size_t file = 0; file < kWriters; ++file)
      pool.write(std::to_string(file), std::string_view(bytes).substr(file, kMiB), megabyte * kMiB);
  }
  pool.sync();
  CHECK((pool.read(pool.find("7"), (megabytes_each - 1) * kMiB) == bytes.substr(7, kMiB)));
}

TEST_CASE("writers that outrun the disks share coded stripes", "[bulk]") {
  TestPool pool({.sizes = equal_disks(6, 16 * kGiB)});
  SECTION("once the buffer has been full") {
    write_side_by_side(pool, 5);
    CHECK(where(pool).coded_bytes >= 2 * kWriters * kMiB);
  }
  SECTION("but not before") {
    write_side_by_side(pool, 2);
    CHECK(where(pool).coded_bytes == 0);
  }
  SECTION("nor a while later") {
    write_side_by_side(pool, 3);
    pool.idle(std::chrono::seconds(2));
    pool.write("later", pattern(2, 8 * kMiB));
    pool.sync();
    CHECK(where(pool, "later").coded_bytes == 0);
  }
}

TEST_CASE("an owner's cutoff and hot members are used however fast the writers are", "[bulk]") {
  const size_t hot_disks = GENERATE(0, 2);
  TestPool pool({.sizes = equal_disks(6, 16 * kGiB), .hot_disks = hot_disks});
  if (hot_disks == 0) configure(pool, Setting::kStreamCutoff, "256M");
  write_side_by_side(pool, 5);
  CHECK(where(pool).coded_bytes == 0);
}

}  // namespace
}  // namespace terrace::test
