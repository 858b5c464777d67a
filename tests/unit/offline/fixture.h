// Ways to damage a test pool, and to see what an export made of it.
#pragma once

#include <filesystem>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tests/support/test_pool.h"
#include "tiering/offline/check.h"
#include "tiering/offline/export.h"
#include "tiering/offline/unlabelled.h"

namespace terrace::test {

using FileBytes = std::map<std::string, std::string>;  // by path
using Paths = std::set<std::string>;
inline const Paths kNoPaths;

// Leaves files that are mirrored ("hot"), cached ("d/cached") and coded ("d/cold", "d/small0", ...).
FileBytes fill_all_tiers(TestPool& pool);

// Commits SQL behind the tables' backs, and leaves the pool closed.
void corrupt_catalog(TestPool& pool, const std::string& sql);

// The same, after giving every inode to this process: only root could restore another owner.
void give_to_us(TestPool& pool, const std::string& sql = "");

struct DiskFile {
  std::string disk;
  std::string name;
};
// On the disks that are plugged in.
std::vector<DiskFile> files_starting(TestPool& pool, const std::string& prefix);
// The shards of the stripe that holds the start of a file, in order. The pool must be open.
std::vector<DiskFile> shards_of(TestPool& pool, const std::string& path);
std::string load(TestPool& pool, const DiskFile& file);
// Makes or replaces it. Its directory must be there.
void store(TestPool& pool, const DiskFile& file, const std::string& bytes);
void flip(TestPool& pool, const DiskFile& file, uint64_t offset);
void erase(TestPool& pool, const DiskFile& file);
uint64_t changes_to_disks(TestPool& pool);

CheckReport check(TestPool& pool, bool read_data = true);
std::string joined(const std::vector<std::string>& lines);

// A real directory that goes with this object.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();
  std::filesystem::path path;
};

// One export, to "out" in a scratch directory.
class Exported {
 public:
  explicit Exported(TestPool& pool) : Exported(pool, pool.discover()) {}
  Exported(TestPool& pool, Discovery discovery, const std::optional<std::string>& snapshot = std::nullopt);
  // The regular files.
  FileBytes files() const;
  Paths listed(ShortfallKind kind) const;

  Scratch scratch;
  std::filesystem::path out = scratch.path / "out";
  ExportReport report;
  std::vector<Shortfall> shortfalls;
  std::string log;
};

// The paths at which two sets of files differ, which reads better in a failure than their bytes.
Paths differences(const FileBytes& one, const FileBytes& other);

}  // namespace terrace::test
