#include "tests/unit/offline/fixture.h"

#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <sstream>

namespace terrace::test {

FileBytes fill_all_tiers(TestPool& pool) {
  FileBytes files = {{"d/cold", pattern(1, 900'000)}};
  for (size_t i = 0; i < 12; ++i) files["d/small" + std::to_string(i)] = pattern(10 + i, 1 + 2500 * i);
  pool.make_directory("d");
  for (const auto& [path, bytes] : files) pool.write(path, bytes);
  pool.sync();
  pool.run(JobKind::kDemote, "d");
  pool.write("d/cached", files["d/cached"] = pattern(2, 200'000));
  pool.sync();
  pool.run(JobKind::kDestage, "d/cached");
  pool.reopen();
  pool.write("hot", files["hot"] = pattern(3, 100'000));
  pool.settle();
  return files;
}

void corrupt_catalog(TestPool& pool, const std::string& sql) {
  pool.sync();
  // The ledger and the rows that wait in caches have been written by now, and so undo none of it.
  pool.catalog().transact([&](Transaction& txn) {
    txn.tables().database().run_script(sql.c_str());
    pool.catalog().excuse_changes(txn);
  });
  pool.pool().committer().commit();
  pool.crash();
}

void give_to_us(TestPool& pool, const std::string& sql) {
  corrupt_catalog(
      pool,
      fmt::format("UPDATE inodes SET uid = {0}, gid = {1}; UPDATE old_inodes SET uid = {0}, gid = {1}; {2}",
                  ::geteuid(), ::getegid(), sql));
}

std::vector<DiskFile> files_starting(TestPool& pool, const std::string& prefix) {
  std::vector<DiskFile> files;
  for (const std::string& disk : pool.paths()) {
    if (!pool.disks.exists(disk)) continue;
    const SimDevice device = pool.disks.inspect(disk);
    for (const auto& [name, node] : device.names.all()) {
      if (name.starts_with(prefix) && !node->is_directory()) files.push_back({disk, name});
    }
  }
  return files;
}

std::vector<DiskFile> shards_of(TestPool& pool, const std::string& path) {
  const StripePtr stripe = pool.first_stripe(path);
  std::vector<DiskFile> shards;
  shards.reserve(stripe->shards.size());
  for (uint32_t shard = 0; shard < stripe->shards.size(); ++shard)
    shards.push_back({TestPool::disk(number(stripe->shards[shard].disk)), shard_path({stripe->id, shard})});
  return shards;
}

std::string load(TestPool& pool, const DiskFile& file) {
  const SimNodePtr node = pool.disks.inspect(file.disk).names.all().at(file.name);
  std::vector<uint8_t> bytes(node->size());
  node->read(0, bytes);
  return std::string(text_of(bytes));
}

void store(TestPool& pool, const DiskFile& file, const std::string& bytes) {
  const auto node = std::make_shared<SimNode>(false);
  if (!bytes.empty()) node->write(0, bytes_of(bytes));
  pool.disks.tamper(file.disk, [&](SimDevice& device) { device.names.change("", file.name, node); });
}

void flip(TestPool& pool, const DiskFile& file, uint64_t offset) {
  std::string bytes = load(pool, file);
  bytes.at(offset) ^= 1;
  store(pool, file, bytes);
}

void erase(TestPool& pool, const DiskFile& file) {
  pool.disks.tamper(file.disk, [&](SimDevice& device) { device.names.change(file.name, "", nullptr); });
}

uint64_t changes_to_disks(TestPool& pool) {
  uint64_t changes = 0;
  for (const std::string& disk : pool.paths()) changes += pool.disks.inspect(disk).traffic.changes;
  return changes;
}

CheckReport check(TestPool& pool, bool read_data) {
  return check_pool(pool.environment, pool.discover(), {read_data});
}

std::string joined(const std::vector<std::string>& lines) {
  std::string text;
  for (const std::string& line : lines) text += line + "\n";
  return text;
}

Scratch::Scratch() {
  // In memory if possible: each export ends by syncing its whole filesystem.
  for (std::string name : {std::string("/dev/shm"), std::filesystem::temp_directory_path().string()}) {
    name += "/terrace-export-XXXXXX";
    if (path.empty() && ::mkdtemp(name.data()) != nullptr) path = name;
  }
  if (path.empty()) fail_errno("make", "a scratch directory");
}

Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

Exported::Exported(TestPool& pool, Discovery discovery, const std::optional<std::string>& snapshot) {
  add_unlabelled(pool.environment, pool.paths(), discovery);
  report = export_pool(pool.environment, std::move(discovery), out,
                       {.note = [&](const std::string& line) { log += line + "\n"; },
                        .shortfall =
                            [&](const Shortfall& shortfall) {
                              shortfalls.push_back(shortfall);
                              log += shortfall.path + ": " + shortfall.what + "\n";
                            }},
                       snapshot);
}

FileBytes Exported::files() const {
  FileBytes files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(out)) {
    if (!std::filesystem::is_regular_file(entry.symlink_status())) continue;
    std::ostringstream bytes;
    bytes << std::ifstream(entry.path()).rdbuf();
    files[entry.path().lexically_relative(out)] = bytes.str();
  }
  return files;
}

Paths Exported::listed(ShortfallKind kind) const {
  Paths paths;
  for (const Shortfall& shortfall : shortfalls) {
    if (shortfall.kind == kind) paths.insert(shortfall.path);
  }
  return paths;
}

Paths differences(const FileBytes& one, const FileBytes& other) {
  Paths paths;
  for (const auto& [first, second] : {std::pair(&one, &other), std::pair(&other, &one)}) {
    for (const auto& [path, bytes] : *first) {
      if (!second->contains(path) || second->at(path) != bytes) paths.insert(path);
    }
  }
  return paths;
}

}  // namespace terrace::test
