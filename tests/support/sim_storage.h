// What a simulated disk holds: as programs see it, and as a power cut may leave it.
#pragma once

#include <array>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "codec/bytes.h"
#include "codec/geometry.h"
#include "tiering/base/random.h"

namespace terrace::test {

// A file or a directory. Copies share their blocks.
class SimNode {
 public:
  explicit SimNode(bool directory) : directory_(directory) {}
  bool is_directory() const { return directory_; }
  uint64_t size() const { return now_.size; }
  uint64_t allocated_bytes() const { return allocated_blocks_ * kBlockBytes; }
  // What a write would add to that.
  uint64_t growth(uint64_t offset, uint64_t length) const;

  size_t read(uint64_t offset, MutableBytes to) const;
  void write(uint64_t offset, Bytes from);
  void truncate(uint64_t size);
  void punch(uint64_t offset, uint64_t length);
  void sync();
  // As Linux after a failed fsync: what was dirty counts as clean, and never reaches the disk.
  void forget_dirty() { unsynced_.clear(); }
  // Each unsynced block becomes any of its versions, or a torn mix; the length any that it had.
  void crash(Random& random);

 private:
  using Block = std::array<uint8_t, kBlockBytes>;
  using BlockPtr = std::shared_ptr<const Block>;
  struct Contents {
    std::vector<BlockPtr> blocks;  // null is a hole
    uint64_t size = 0;
  };
  BlockPtr block(size_t index) const { return index < now_.blocks.size() ? now_.blocks[index] : nullptr; }
  void put(size_t index, BlockPtr block);
  static BlockPtr torn(const BlockPtr& version, Random& random);

  bool directory_;
  Contents now_;
  Contents durable_;
  uint64_t allocated_blocks_ = 0;
  std::map<size_t, std::vector<BlockPtr>> unsynced_;
  std::vector<uint64_t> unsynced_sizes_;
};
using SimNodePtr = std::shared_ptr<SimNode>;

// The names on one disk, by path. A change is durable once its directory has been synced.
class SimNames {
 public:
  const std::map<std::string, SimNodePtr>& all() const { return now_; }
  SimNodePtr find(const std::string& path) const;
  std::vector<std::string> list(const std::string& directory) const;
  // One atomic change within a directory. Either path may be empty.
  void change(const std::string& removed, const std::string& added, const SimNodePtr& node);
  void sync(const std::string& directory);
  // Keeps any of the unsynced changes, and crashes every file.
  void crash(Random& random);
  // A durable copy that shares nothing that can change.
  SimNames backup() const;

  static std::string directory_of(const std::string& path);

 private:
  struct Change {
    std::string removed;
    std::string added;
    SimNodePtr node;
  };
  static void apply(const Change& change, std::map<std::string, SimNodePtr>& names);

  std::map<std::string, SimNodePtr> now_;
  std::map<std::string, SimNodePtr> durable_;
  std::map<std::string, std::vector<Change>> unsynced_;
};

}  // namespace terrace::test
