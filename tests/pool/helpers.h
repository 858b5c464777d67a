// What the tests of a whole pool share.
#pragma once

#include <algorithm>
#include <bit>
#include <functional>
#include <map>
#include <string>

#include "tests/catch.h"
#include "tests/support/test_pool.h"
#include "tiering/catalog/slices.h"
#include "tiering/pool/disk_admin.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/usage.h"
#include "tiering/pool/wiring.h"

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

inline DiskHealth disk_health(TestPool& pool, size_t number) {
  const std::vector<DiskHealth> disks = pool.health().disks;
  return *std::ranges::find(disks, DiskId{number}, [](const DiskHealth& disk) { return disk.record.id; });
}

// The numbers of the disks that hold a catalog replica, or that hold none.
inline std::vector<size_t> disks_with_replica(TestPool& pool, bool with = true) {
  std::vector<size_t> numbers;
  for (const MemberRecord& member : pool.members().roster()->members) {
    if (member.replica == with) numbers.push_back(number(member.id));
  }
  return numbers;
}

// The files under a directory of a disk, changed behind the pool's back.
inline void tamper_with(TestPool& pool, size_t disk, const std::string& prefix,
                        const std::function<void(SimDevice&, const std::string&, SimNode&)>& change) {
  pool.disks.tamper(TestPool::disk(disk), [&](SimDevice& device) {
    for (const auto& [name, node] : std::map(device.names.all())) {
      if (name.starts_with(prefix) && !node->is_directory()) change(device, name, *node);
    }
  });
}

inline void delete_files(TestPool& pool, size_t disk, const std::string& prefix) {
  tamper_with(pool, disk, prefix, [](SimDevice& device, const std::string& name, SimNode&) {
    device.names.change(name, "", nullptr);
  });
}

inline void zero_block(TestPool& pool, size_t disk, const std::string& prefix, uint64_t block) {
  tamper_with(pool, disk, prefix, [&](SimDevice&, const std::string&, SimNode& node) {
    node.punch(block * kBlockBytes, kBlockBytes);
  });
}

inline SimTraffic total_traffic(TestPool& pool) {
  SimTraffic total;
  for (const std::string& path : pool.paths()) {
    const SimTraffic one = pool.disks.inspect(path).traffic;
    total = {total.shard_bytes_read + one.shard_bytes_read,
             total.shard_bytes_written + one.shard_bytes_written, total.bytes_written + one.bytes_written,
             total.changes + one.changes};
  }
  return total;
}

inline double ratio(uint64_t part, uint64_t whole) {
  return static_cast<double>(part) / static_cast<double>(whole);
}

inline void finish(TestPool& pool, const DiskChange& change) {
  const JobStatus status = pool.wait_for(change.job);
  INFO(status.message);
  REQUIRE(status.state == JobState::kDone);
}

// The first finding that mentions `part`, or an empty one.
inline Finding finding_about(TestPool& pool, std::string_view part) {
  for (const Finding& finding : pool.health().findings) {
    if (mentions(finding.problem, part)) return finding;
  }
  return {};
}

inline void require_no_findings(TestPool& pool) {
  for (const Finding& finding : pool.health().findings) FAIL_CHECK(finding.problem << " " << finding.advice);
}

inline uint64_t errors_counted(TestPool& pool) {
  uint64_t errors = 0;
  for (const DiskHealth& disk : pool.health().disks)
    errors += disk.read_errors + disk.write_errors + disk.checksum_errors;
  return errors;
}

// Remounts the pool, and in between lets a test drive its parts by hand.
inline void with_parts(TestPool& pool, const std::function<void(Wiring&)>& drive) {
  pool.close();
  {
    Wiring parts(pool.environment, pool.discover(), true);
    parts.catalog.activate(false);
    drive(parts);
    parts.committer.commit();
    parts.catalog.close();
  }
  pool.open();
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

  // Requires every file to be whole without each set of `count` members. Leaves the pool as it was.
  void require_to_outlive(size_t count) {
    std::vector<std::string> paths;
    for (const MemberPtr& member : pool_.members().all()) paths.push_back(member->view().path);
    pool_.close();
    for (uint32_t set = 0; set < 1U << paths.size(); ++set) {
      if (std::popcount(set) != static_cast<int>(count)) continue;
      CAPTURE(set);
      for (size_t i = 0; i < paths.size(); ++i) {
        if ((set >> i & 1) != 0) pool_.disks.unplug(paths[i]);
      }
      pool_.open({.degraded = true, .read_only = true});
      REQUIRE(intact());
      pool_.close();
      for (size_t i = 0; i < paths.size(); ++i) {
        if ((set >> i & 1) != 0) pool_.disks.plug(paths[i]);
      }
    }
    pool_.open();
  }

 private:
  TestPool& pool_;
  uint64_t seed_ = 0;
  std::map<std::string, std::pair<uint64_t, size_t>> files_;
};

}  // namespace terrace::test
