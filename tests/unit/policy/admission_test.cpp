#include "tiering/policy/admission.h"

#include <algorithm>
#include <chrono>

#include "tests/catch.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

// Reads an object of 1 MiB through, with a hot tier of 8 MiB, and gives the highest pass counted.
uint32_t read_through(PassCounter& counter, uint64_t object, Duration now = {}) {
  uint32_t pass = 0;
  for (uint64_t offset = 0; offset < kMiB; offset += 4 * kKiB) {
    pass = std::max(pass, counter.count({ObjectId{object}, kMiB, offset, 4 * kKiB}, 8 * kMiB, now));
  }
  return pass;
}

TEST_CASE("a scan is one pass, however small its reads") {
  PassCounter counter;
  for (uint32_t pass = 1; pass <= 3; ++pass) CHECK(read_through(counter, 1) == pass);
  counter.forget(ObjectId{1});
  CHECK(read_through(counter, 1) == 1);
}

TEST_CASE("reading one spot again and again counts as passes") {
  PassCounter counter;
  for (uint32_t pass = 1; pass <= 3; ++pass) {
    CHECK(counter.count({ObjectId{1}, 8 * kMiB, 5000, 100}, kGiB, {}) == pass);
  }
}

TEST_CASE("nightly backups never add up") {
  PassCounter counter;
  for (int night = 0; night < 4; ++night) CHECK(read_through(counter, 1, std::chrono::days(night)) == 1);
}

TEST_CASE("a loop counts only if it is not far larger than the hot tier") {
  const auto third_round = [](uint64_t objects) {
    PassCounter counter;
    uint32_t pass = 0;
    for (uint64_t i = 0; i < 3 * objects; ++i) pass = read_through(counter, 1 + i % objects);
    return pass;
  };
  CHECK(third_round(8) == PassCounter::kPassesToPromote);
  CHECK(third_round(20) == 1);
}

TEST_CASE("a run of writes survives a little disorder, but not a jump") {
  WriteRun run;
  for (uint64_t i = 0; i < 20; ++i) run.add((i ^ 1) * kMiB, kMiB);
  CHECK(run.bytes() == 20 * kMiB);
  run.add(kGiB, kKiB);
  CHECK(run.bytes() == kKiB);
}

TEST_CASE("neither rewriting one spot nor sparse writes make a stream") {
  WriteRun rewrites;
  WriteRun sparse;
  for (uint64_t i = 0; i < 100; ++i) {
    rewrites.add(0, kMiB);
    sparse.add(i * kMiB, kKiB);
  }
  CHECK(rewrites.bytes() == kMiB);
  CHECK(sparse.bytes() == 100 * kKiB);
}

}  // namespace
}  // namespace terrace
