// `check` and `export` with clones, compression and quotas.
#include "tests/pool/helpers.h"
#include "tests/unit/offline/fixture.h"
#include "tiering/pool/quota_admin.h"

namespace terrace::test {
namespace {

FileBytes add_savings(TestPool& pool) {
  FileBytes files = {
      {"d/text", prose(1, 700'000)}, {"d/film", pattern(2, 300'000)}, {"d/small", prose(3, 900)}};
  set_quota(pool.pool(), pool.make_directory("d"), {.bytes = kGiB});
  for (const auto& [path, bytes] : files) pool.write(path, bytes);
  pool.run(JobKind::kDemote);
  pool.copy("d/text", "copy", {1000, kGiB});
  files["copy"] = files["d/text"].substr(1000);
  pool.settle();
  return files;
}

TEST_CASE("export gives compressed files and their copies, without a disk") {
  TestPool pool({.layout = GENERATE(FileLayout::kStriped, FileLayout::kWhole), .compression = 1});
  const FileBytes files = add_savings(pool);
  give_to_us(pool);
  pool.disks.unplug("/disk1");
  CHECK(differences(Exported(pool).files(), files) == kNoPaths);
}

TEST_CASE("export finds the files in frames that no catalog knows") {
  TestPool pool({.layout = GENERATE(FileLayout::kStriped, FileLayout::kWhole), .compression = 1});
  FileBytes files = add_savings(pool);
  files.erase("copy");  // only the catalog knows of clones
  pool.close();
  for (size_t disk = 1; disk <= 4; ++disk) delete_files(pool, disk, "catalog/");
  pool.disks.unplug("/disk1");
  std::set<std::string> expected;
  for (const auto& entry : files) expected.insert(entry.second);
  std::set<std::string> found;
  for (const auto& entry : Exported(pool).files()) found.insert(entry.second);
  CHECK((found == expected));
}

TEST_CASE("check finds each way in which clones, frames and quotas can be miscounted") {
  const std::pair<const char*, const char*> contradictions[] = {
      {"SELECT 1", nullptr},
      {"UPDATE stripes SET shared_bytes = NULL", "two extents share"},
      {"UPDATE stripes SET shared_bytes = shared_bytes + 1, live_bytes = live_bytes - 1 WHERE shared_bytes",
       "has sums"},
      {"DELETE FROM frame_maps", "no valid map"},
      {"UPDATE frame_maps SET map = x'ffffff7f0100000001000000'", "no valid map"},
      {"UPDATE stripes SET has_frames = 0", "says that it has none"},
      {"UPDATE inodes SET project = 0", "counts for the wrong quota"},
      {"UPDATE ledger SET value = value + 1 WHERE account = 'project_bytes'", "has sums that its files"},
      {"UPDATE ledger SET key = 999 WHERE account = 'quota_bytes'", "has a quota, but is missing"}};
  for (const auto& [sql, complaint] : contradictions) {
    TestPool pool({.compression = 1});
    add_savings(pool);
    corrupt_catalog(pool, sql);
    const std::string problems = joined(check(pool).problems);
    INFO(sql << "\n" << problems);
    CHECK((complaint == nullptr ? problems.empty() : problems.find(complaint) != std::string::npos));
  }
}

TEST_CASE("a map that points beside its frames gives EIO, and no wrong byte") {
  TestPool pool({.compression = 1});
  pool.write("file", prose(1, 5000));
  pool.run(JobKind::kDemote);
  corrupt_catalog(
      pool, GENERATE("DELETE FROM frame_maps", "UPDATE frame_maps SET map = x'290000000001000088130000'"));
  pool.open({.read_only = true});
  CHECK(errno_of([&] { pool.read("file"); }) == EIO);
}

}  // namespace
}  // namespace terrace::test
