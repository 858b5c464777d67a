// A whole pool in one process, on simulated disks, with a clock that only the test moves.
#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "fs/tree/tree.h"
#include "tests/support/sim_disks.h"
#include "tiering/pool/create.h"
#include "tiering/pool/health.h"

namespace terrace::test {

class ManualClock final : public Clock {
 public:
  Duration wall() const override {
    return std::chrono::seconds(1'800'000'000) + steady() + Duration(set_by_);
  }
  Duration steady() const override { return Duration(now_); }
  void advance(Duration time) { now_ += time.count(); }
  void set_wall_by(Duration jump) { set_by_ += jump.count(); }

 private:
  std::atomic<int64_t> now_ = 1'000'000'000;
  std::atomic<int64_t> set_by_ = 0;
};

// Bytes that depend only on the seed.
std::string pattern(uint64_t seed, size_t size);
// The same, but they compress to about a third.
std::string prose(uint64_t seed, size_t size);

std::string read_from(ReadableTree& tree, InodeId inode, uint64_t offset = 0, uint64_t length = UINT64_MAX);

struct TestPoolOptions {
  std::vector<uint64_t> sizes = std::vector<uint64_t>(4, 64 * kMiB);  // of "/disk1", "/disk2", ...
  uint32_t redundancy = 1;
  FileLayout layout = FileLayout::kStriped;
  std::optional<Compression> compression;
  std::optional<uint64_t> hot_size;
  size_t hot_disks = 0;  // the first so many
  uint64_t seed = 1;
  Execution execution = Execution::kInline;  // kThreads also takes the real clock, with short patience
  bool keeps_hint = false;                   // on a disk of its own, kHostDisk
  Tuning tuning;
};

inline constexpr char kHostDisk[] = "/host";

// Paths are relative to the pool's root. Errors are thrown as they come.
class TestPool {
 public:
  // Creates and opens it.
  explicit TestPool(const TestPoolOptions& options = {});
  ~TestPool();
  // "/disk1" for 1. Disks get their ids in this order too.
  static std::string disk(size_t number) { return "/disk" + std::to_string(number); }
  // Plugs in a further blank disk, and returns its path.
  std::string new_disk(uint64_t size);
  const std::vector<std::string>& paths() const { return paths_; }

  Discovery discover();
  // From all the disks, unless some are `named`.
  void open(const OpenOptions& options = {}, const std::vector<std::string>& named = {});
  void close();
  // Ends the pool without a word, and cuts the power.
  void crash();
  void reopen(const OpenOptions& options = {});
  bool is_open() const { return pool_ != nullptr; }
  Pool& pool() { return *pool_; }
  Members& members() { return pool_->members(); }
  Catalog& catalog() { return pool_->catalog(); }
  Tree& tree() { return *tree_; }

  // One step of all background work, as its threads would take it; false if there was none.
  bool step();
  // Lets time pass in steps of at most 100 ms, or in 50 larger ones.
  void idle(Duration time);
  // As `terrace jobs wait`.
  void settle();
  JobStatus wait_for(JobId job);
  // Runs a tier job, a scrub or a rebalance to its end, and throws if it fails.
  JobStatus run(JobKind kind, const std::string& path = "");
  Health health();

  // The stripe that holds the first bytes of a file.
  StripePtr first_stripe(const std::string& path);

  // Throws ENOENT. Keeps no reference.
  InodeId find(const std::string& path);
  InodeId make(const std::string& path, uint32_t mode);
  InodeId make_directory(const std::string& path);
  // Makes the file if there is none.
  InodeId write(const std::string& path, std::string_view bytes, uint64_t offset = 0);
  std::string read(const std::string& path) { return read(find(path)); }
  std::string read(InodeId inode, uint64_t offset = 0, uint64_t length = UINT64_MAX) {
    return read_from(tree(), inode, offset, length);
  }
  std::vector<std::string> list(const std::string& path);
  // As cp does it. Makes the copy if there is none.
  InodeId copy(const std::string& from, const std::string& to, Span span = {0, kGiB}, uint64_t offset = 0);
  void remove(const std::string& path);
  void rename(const std::string& from, const std::string& to);
  void sync() { tree().sync(kRootInode); }
  std::pair<InodeId, std::string> split(const std::string& path);

  // What the disks' shard files take, all or on one.
  uint64_t shard_bytes(const std::string& only_disk = "");

  SimDisks disks;
  ManualClock clock;
  SystemClock real_clock;
  Random random;
  Environment environment;

 private:
  std::vector<std::string> paths_;
  std::unique_ptr<Pool> pool_;
  std::unique_ptr<Tree> tree_;
};

}  // namespace terrace::test
