// The migration of a pool that the first release has written.
#include <sys/stat.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "tests/catch.h"
#include "tests/support/test_pool.h"
#include "tiering/catalog/schema.h"
#include "tiering/offline/check.h"

namespace terrace::test {
namespace {

// The fixture's members on simulated disks, at the paths that their labels name.
class OldPool {
 public:
  explicit OldPool(uint64_t seed) : pool({.sizes = {32 * kMiB}, .redundancy = 0, .seed = seed}) {
    pool.close();
    static const std::vector<SimNames> kMembers = {load("disk1"), load("disk2"), load("disk3"), load("disk4"),
                                                   load("disk5")};
    for (const SimNames& names : kMembers) {
      pool.disks.add(paths.emplace_back(fmt::format("/mnt/terrace-fixture/disk{}", paths.size() + 1)), kGiB);
      pool.disks.tamper(paths.back(), [&](SimDevice& device) { device.names = names.backup(); });
    }
  }

  void open(const OpenOptions& options = {}) { pool.open(options, paths); }
  CheckReport check() { return check_pool(pool.environment, discover(pool.environment, paths), {}); }
  uint32_t version_found() {
    return pool.catalog().transact([](Transaction& txn) { return txn.tables().version_found(); });
  }
  uint64_t changes_to_disks() {
    uint64_t changes = 0;
    for (const std::string& path : paths) changes += pool.disks.inspect(path).traffic.changes;
    return changes;
  }
  // By path: attributes, policy, xattrs and contents.
  void describe(const std::string& path, std::map<std::string, std::string>& found) {
    const Attributes file = pool.tree().attributes(pool.find(path));
    std::string& facts = found[path] =
        fmt::format("{} {} {} {} {} {} {}", number(file.id), file.mode, file.uid, file.links, file.size,
                    file.modified.nanoseconds, *pool.tree().get_xattr(file.id, "user.terrace.redundancy"));
    for (const std::string& name : pool.tree().list_xattrs(file.id))
      facts += name + *pool.tree().get_xattr(file.id, name);
    if (S_ISREG(file.mode))
      facts += pool.read(file.id, 0, kMiB) + pool.read(file.id, minus(file.size, 64 * kKiB));
    if (!S_ISDIR(file.mode)) return;
    for (const std::string& name : pool.list(path))
      describe(path.empty() ? name : fmt::format("{}/{}", path, name), found);
  }
  std::map<std::string, std::string> describe() {
    std::map<std::string, std::string> found;
    describe("", found);
    return found;
  }

  TestPool pool;
  std::vector<std::string> paths;

 private:
  static SimNames load(const std::string& member) {
    const std::filesystem::path root = std::filesystem::path(FORMAT_1_FIXTURE) / member;
    SimNames names;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
      const auto node = std::make_shared<SimNode>(entry.is_directory());
      if (!entry.is_directory())
        node->write(0, bytes_of((std::ostringstream() << std::ifstream(entry.path()).rdbuf()).str()));
      names.change("", entry.path().lexically_relative(root), node);
    }
    return names;
  }
};

// New tables go, and so do the columns that were added behind those of format 1.
void strip_to_format_1(Database& database) {
  const std::map<std::string, int> columns = {
      {"inodes", 20}, {"entries", 5},  {"xattrs", 3}, {"policies", 3}, {"policy_queue", 2}, {"objects", 12},
      {"extents", 7}, {"stripes", 12}, {"shards", 5}, {"losses", 3},   {"jobs", 10},        {"ledger", 3}};
  for (const std::string& table :
       database.column<std::string>("SELECT name FROM sqlite_schema WHERE type = 'table'")) {
    if (!columns.contains(table)) {
      database.run_script(("DROP TABLE " + table).c_str());
      continue;
    }
    for (const std::string& column : database.column<std::string>(
             "SELECT name FROM pragma_table_info(CAST(? AS TEXT)) WHERE cid >= ?", table, columns.at(table)))
      database.run_script(fmt::format("ALTER TABLE {} DROP COLUMN {}", table, column).c_str());
  }
}

}  // namespace

TEST_CASE("reading a pool of format 1 changes nothing, and the first writable mount migrates it") {
  OldPool old(1);
  CHECK(old.check().sound());
  old.open({.read_only = true});
  CHECK(old.version_found() == 1);
  const auto files = old.describe();
  CHECK(files.size() > 40);
  old.pool.close();
  CHECK(old.changes_to_disks() == 0);

  old.open();
  old.pool.crash();
  old.open({.read_only = true});
  CHECK(old.version_found() == kSchemaVersion);
  CHECK((old.describe() == files));
  for (const std::string& path : old.paths)
    CHECK(old.pool.disks.inspect(path).traffic.shard_bytes_written == 0);
}

TEST_CASE("a power cut at any write of the migration leaves a whole pool, also without any one disk",
          "[bulk]") {
  OldPool untouched(1);
  untouched.open({.read_only = true});
  const auto files = untouched.describe();
  std::set<uint32_t> versions;
  bool was_cut = true;
  for (uint64_t changes = 0; was_cut; ++changes) {
    CAPTURE(changes);
    OldPool old(changes);
    old.pool.disks.cut_power_in(changes);
    try {
      old.open();
      old.pool.close();
    } catch (const Error&) {
      REQUIRE_FALSE(old.pool.disks.has_power());
    }
    was_cut = !old.pool.disks.has_power();
    old.pool.crash();
    REQUIRE(old.check().problems.empty());
    if (const size_t lost = changes % 6; lost < old.paths.size()) old.pool.disks.unplug(old.paths[lost]);
    old.open();
    versions.insert(old.version_found());
    REQUIRE((old.describe() == files));
    old.pool.tree().sync(old.pool.write("new", "bytes"));
  }
  CHECK(versions == std::set{1U, kSchemaVersion});
}

TEST_CASE("the jobs and the policy queue of format 1 keep their meaning") {
  TestPool pool;
  pool.sync();
  pool.catalog().transact([](Transaction& txn) {
    strip_to_format_1(txn.tables().database());
    txn.tables().database().run_script(R"(
      ALTER TABLE jobs RENAME COLUMN spare_shards TO pass;
      INSERT INTO jobs (id, kind, pass) VALUES (1, 0, 0), (2, 0, 3), (3, 1, 1), (4, 2, 2), (5, 4, 2);
      INSERT INTO policy_queue VALUES (1, 1);
      PRAGMA user_version = 1)");
  });
  pool.sync();
  pool.crash();
  pool.open({.read_only = true});
  std::vector<std::tuple<JobStage, ScrubGap, uint32_t>> found;
  for (const JobStatus& job : pool.pool().jobs().running())
    found.emplace_back(job.record.stage, job.record.gap, job.record.spare_shards);
  CHECK(found == decltype(found){{JobStage::kStart, ScrubGap::kNone, 0},
                                 {JobStage::kStripes, ScrubGap::kDataAway, 0},
                                 {JobStage::kFollowingRanking, ScrubGap::kNone, 0},
                                 {JobStage::kEveningOut, ScrubGap::kNone, 0},
                                 {JobStage::kStart, ScrubGap::kNone, 2}});
  CHECK(pool.health().policy_queue == 1);
}

}  // namespace terrace::test
