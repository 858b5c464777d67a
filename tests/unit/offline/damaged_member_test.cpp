#include <cstdlib>

#include "tests/catch.h"
#include "tests/unit/offline/fixture.h"

namespace terrace::test {
namespace {

void damage_a_file(TestPool& pool, const std::vector<std::string>& victims, Random& random) {
  const std::vector<DiskFile> all = files_starting(pool, "");
  std::vector<DiskFile> candidates = all;
  std::erase_if(candidates,
                [&](const DiskFile& file) { return std::ranges::count(victims, file.disk) == 0; });
  if (candidates.empty()) return;
  const DiskFile file = candidates[random.below(candidates.size())];
  const DiskFile other = candidates[random.below(candidates.size())];
  std::string bytes = load(pool, file);
  // Labels and logs have their substance at the start.
  const size_t at =
      random.below(1 + (random.below(3) == 0 ? std::min<size_t>(bytes.size(), 200) : bytes.size()));
  const size_t block = at / kBlockBytes * kBlockBytes;
  switch (random.below(7)) {
    case 0:
      return erase(pool, file);
    case 1:
      return store(pool, file, bytes.substr(0, at));
    case 2:
      return store(pool, file, bytes.replace(at, 1, pattern(random.next(), 1)));
    case 3:
      return store(pool, file, bytes.replace(block, 5 * kBlockBytes, 5 * kBlockBytes, '\0'));
    case 4:
      return store(pool, file, bytes.replace(block, kBlockBytes, load(pool, other).substr(0, kBlockBytes)));
    case 5:
      return store(pool, file, load(pool, all[random.below(all.size())]));
    default:
      store(pool, file, load(pool, other));
      store(pool, other, bytes);
  }
}

// Counts the files that gave their right bytes. Any other outcome must be an Error.
size_t read_back(TestPool& pool, const FileBytes& files) {
  size_t right = 0;
  try {
    pool.open({.degraded = true});
  } catch (const Error&) {
    return right;
  }
  for (const auto& [path, bytes] : files) {
    std::optional<std::string> got;
    try {
      got = pool.read(path);
    } catch (const Error& error) {
      CHECK(error.code() == EIO);
    }
    CHECK((!got || *got == bytes));
    right += got ? 1 : 0;
  }
  return right;
}

}  // namespace

TEST_CASE("members with damaged, truncated or swapped files give right data or an error") {
  const char* const asked = std::getenv("TERRACE_DAMAGE_SEEDS");
  const uint64_t seeds = asked != nullptr ? std::strtoull(asked, nullptr, 10) : 60;
  size_t detected = 0;
  for (uint64_t seed = 1; seed <= seeds; ++seed) {
    INFO("seed " << seed);
    TestPool pool({.seed = seed});
    const FileBytes files = fill_all_tiers(pool);
    give_to_us(pool);
    pool.open();
    pool.close();
    Random random(seed);
    const bool covered = seed % 2 == 0;
    std::vector<std::string> victims(covered ? 1 : 3);
    for (std::string& victim : victims) victim = TestPool::disk(1 + random.below(4));
    for (uint64_t left = 1 + random.below(covered ? 8 : 20); left > 0; --left)
      damage_a_file(pool, victims, random);

    const CheckReport report = check(pool);
    const Exported exported(pool);
    INFO(joined(report.problems) << joined(report.notes) << exported.log);
    detected += report.sound() ? 0 : 1;
    CHECK(report.count(ProblemKind::kInconsistent) == 0);
    const FileBytes out = exported.files();
    for (const std::string& path : differences(out, files)) {
      CHECK_FALSE(exported.report.complete());
      CHECK_FALSE((out.contains(path) && files.contains(path)));
    }
    const size_t right = read_back(pool, files);
    if (report.count(ProblemKind::kDataLost) == 0)
      CHECK((right == files.size() && exported.report.complete()));
    if (covered) CHECK(report.count(ProblemKind::kDataLost) == 0);
  }
  CHECK(2 * detected > seeds);
}

}  // namespace terrace::test
