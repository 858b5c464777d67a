// The model of a hard disk that the benchmarks stand on.
#include "tests/mount/disk_model.h"

#include "tests/catch.h"

namespace terrace::test {
namespace {

constexpr DiskModel::Kind kPlain{.bytes = 1e10, .bytes_per_second = 1e8, .longest_seek = 0.009};
constexpr DiskModel::Kind kRotating{
    .bytes = 1e10, .bytes_per_second = 1e8, .longest_seek = 0.009, .revolution = 0.008};

double second_megabyte_time(const DiskModel::Kind& kind, double offset) {
  DiskModel disk(kind);
  const double first = disk.read(0, offset, 1e6);
  return disk.read(first, offset + 1e6, 1e6) - first;
}

double mean_jump_time(const DiskModel::Kind& kind) {
  constexpr int kJumps = 2000;
  DiskModel disk(kind);
  double now = 0;
  for (int jump = 1; jump <= kJumps; ++jump) now = disk.read(now, std::fmod(jump * 3.819660113e9, 1e10), 0);
  return now / kJumps;
}

TEST_CASE("a rotating disk is twice as fast at its start as at its end") {
  CHECK(std::abs(second_megabyte_time(kRotating, 0) - 0.0075) < 1e-5);
  CHECK(std::abs(second_megabyte_time(kRotating, 1e10 - 2e6) - 0.015) < 1e-5);
  CHECK(std::abs(second_megabyte_time(kPlain, 1e10 - 2e6) - 0.01) < 1e-9);
}

TEST_CASE("a far jump costs a seek, and on a rotating disk half a revolution more") {
  CHECK(std::abs(mean_jump_time(kPlain) - 0.009) < 1e-9);
  CHECK(std::abs(mean_jump_time(kRotating) - 0.013) < 3e-4);
}

TEST_CASE("a disk that was left alone has to start") {
  DiskModel disk({.bytes = 1e10, .bytes_per_second = 1e8, .sleep_after = 600, .start_up = 15});
  CHECK(disk.read(1000, 0, 0) <= 1000);
  CHECK(disk.read(1599, 0, 0) <= 1599);
  CHECK(disk.read(2200, 0, 0) == 2215);
  CHECK(disk.write(2201, 0, 0) == 2215);
  CHECK(disk.wakings() == 1);
}

TEST_CASE("a flush costs a rotating disk a revolution, if it has written") {
  DiskModel disk(kRotating);
  const double written = disk.write(0, 0, 4096);
  CHECK(disk.flush(written) == written + 0.008);
  CHECK(disk.flush(1) == 1);
  DiskModel plain(kPlain);
  CHECK(plain.flush(plain.write(0, 0, 1e6)) == 0.01);
}

}  // namespace
}  // namespace terrace::test
