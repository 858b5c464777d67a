// What the tests of a whole pool share.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "tests/catch.h"
#include "tests/support/test_pool.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/usage.h"

namespace terrace::test {

// 0 if it succeeds.
inline int errno_of(const std::function<void()>& call) {
  try {
    call();
    return 0;
  } catch (const Error& error) {
    return error.code();
  }
}

inline std::string message_of(const std::function<void()>& call) {
  try {
    call();
    return "";
  } catch (const Error& error) {
    return error.what();
  }
}

inline bool mentions(const std::string& text, std::string_view part) {
  return text.find(part) != std::string::npos;
}

inline std::vector<uint64_t> equal_disks(size_t count, uint64_t size = 64 * kMiB) {
  return std::vector<uint64_t>(count, size);
}

inline void configure(TestPool& pool, Setting setting, std::string_view value) {
  set_setting(pool.pool(), kSettings.at(static_cast<size_t>(setting)), value);
}

inline Whereabouts where(TestPool& pool, const std::string& path = "") {
  return locate(pool.pool(), pool.find(path));
}

// Files whose contents are known.
class Library {
 public:
  explicit Library(TestPool& pool) : pool_(pool) {}

  void add(const std::string& path, size_t size) {
    pool_.write(path, pattern(++seed_, size));
    pool_.tree().change(pool_.find(path), {.size = size});
    files_[path] = {seed_, size};
  }
  // Coded, cached and mirrored files, large and small.
  void add_some_of_each(const std::string& prefix = "") {
    for (const std::string tier : {"coded", "cached", "mirrored"}) {
      pool_.make_directory(prefix + tier);
      add(prefix + tier + "/large", 1500 * kKiB);
      for (size_t i = 0; i < 8; ++i) add(fmt::format("{}{}/small{}", prefix, tier, i), i * 5000);
      if (tier != "mirrored")
        pool_.run(tier == "coded" ? JobKind::kDemote : JobKind::kDestage, prefix + tier);
    }
    pool_.sync();
  }
  void remove(const std::string& path) {
    pool_.remove(path);
    files_.erase(path);
  }
  uint64_t bytes() const {
    uint64_t total = 0;
    for (const auto& entry : files_) total += entry.second.second;
    return total;
  }
  // The files that give an error. Wrong bytes fail the test.
  std::vector<std::string> unreadable() {
    std::vector<std::string> paths;
    for (const auto& [path, file] : files_) {
      try {
        if (pool_.read(path) != pattern(file.first, file.second)) FAIL("wrong bytes in " << path);
      } catch (const Error& error) {
        REQUIRE(error.code() == EIO);
        paths.push_back(path);
      }
    }
    return paths;
  }
  bool intact() { return unreadable().empty(); }

 private:
  TestPool& pool_;
  uint64_t seed_ = 0;
  std::map<std::string, std::pair<uint64_t, size_t>> files_;
};

}  // namespace terrace::test
