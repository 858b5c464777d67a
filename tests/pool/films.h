// What the tests of whole files share.
#pragma once

#include "tests/pool/helpers.h"

namespace terrace::test {

// Films in a directory each, coded and at rest.
class Films {
 public:
  explicit Films(TestPoolOptions options, size_t count = 20)
      : pool((options.layout = FileLayout::kWhole, options)) {
    for (size_t i = 0; i < count; ++i) add(200 * kKiB + mix(i) % kMiB);
    rest();
  }

  const std::string& add(size_t size) {
    const std::string directory = fmt::format("d{}", paths.size());
    pool.make_directory(directory);
    library.add(paths.emplace_back(directory + "/film"), size);
    return paths.back();
  }
  void rest() {
    pool.run(JobKind::kDemote);
    pool.settle();
  }
  // Requires it to have just one.
  std::string home_of(const std::string& path) {
    const std::vector<std::string> homes = where(pool, path).homes;
    CAPTURE(path);
    REQUIRE(homes.size() == 1);
    return homes.front();
  }
  std::map<std::string, std::vector<std::string>> by_home() {
    std::map<std::string, std::vector<std::string>> found;
    for (const std::string& path : paths) found[home_of(path)].push_back(path);
    return found;
  }
  double cost() { return ratio(pool.shard_bytes(), library.bytes()); }

  TestPool pool;
  Library library{pool};
  std::vector<std::string> paths;
};

}  // namespace terrace::test
