// `terrace stats` and `terrace where`. Thread-safe.
#pragma once

#include <string>
#include <vector>

#include "tiering/pool/pool.h"

namespace terrace {

// Each byte of users' data is in one tier. An object counts in the hottest tier that it has bytes in.
struct TierUsage {
  uint64_t objects = 0;
  uint64_t bytes = 0;
  uint64_t raw_bytes = 0;  // for cached data: its copy, and its share of the coded stripes
};

struct DiskLoad {
  DiskId id{};
  std::string path;
  uint64_t capacity_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t hot_bytes = 0;
  uint64_t coded_bytes = 0;
  uint64_t read_bytes = 0;  // since the mount, as is written_bytes
  uint64_t written_bytes = 0;
  double busy_seconds = 0;  // the work that is queued
  double seek_seconds = 0;
  double bytes_per_second = 0;
  uint64_t whole_bytes =
      0;  // of the coded ones: the files that have their home here, and the parity of others
  uint64_t parity_bytes = 0;
  double idle_seconds = 0;
  bool may_be_asleep = false;
  uint64_t wakings = 0;  // since the mount
  std::optional<Waking> woken_by;
  std::string woken_for;  // the path of that errand's file, if it has one
};

struct Stats {
  FileSpace space;
  uint64_t hot_size_bytes = 0;
  uint64_t hot_used_bytes = 0;
  TierUsage mirrored;
  TierUsage cached;
  TierUsage coded;
  uint64_t whole_bytes = 0;            // of the cached and coded data
  uint64_t saved_by_clones_bytes = 0;  // before parity, as is the next
  uint64_t saved_by_compression_bytes = 0;
  uint64_t buffered_bytes = 0;  // written, and in no tier yet
  uint64_t dead_bytes = 0;      // on the members, and not yet given back
  uint64_t catalog_bytes = 0;   // of one copy
  uint64_t inodes = 0;
  uint64_t snapshots = 0;
  uint64_t snapshot_bytes = 0;          // of the data in the tiers, what only snapshots hold or have held
  uint64_t snapshot_catalog_bytes = 0;  // see cost_of_history()
  ActivityCounts<uint64_t> activity;
  uint64_t member_written_bytes = 0;  // since the mount, the catalog included
  std::vector<DiskLoad> disks;
};
// Looking up a file's name may wake the catalog's disk.
enum class Naming { kFiles, kNone };
Stats gather_stats(Pool& pool, Naming naming = Naming::kFiles);

struct Whereabouts {
  uint64_t mirrored_bytes = 0;
  uint64_t cached_bytes = 0;
  uint64_t coded_bytes = 0;
  uint64_t extents = 0;
  uint64_t shared_bytes = 0;      // that another extent has too
  uint64_t compressed_bytes = 0;  // that lie in frames
  uint64_t saved_by_compression_bytes = 0;
  uint32_t redundancy = 0;  // the least that any of the data is stored with; with no data, the policy's
  Policy policy;
  std::vector<std::string> disks;
  std::vector<std::string> disks_away;  // those of them that cannot be read
  std::vector<std::string> homes;       // those of them that have whole files

  uint64_t total_bytes() const { return mirrored_bytes + cached_bytes + coded_bytes; }
};
// Of a file or a tree. What is buffered is written out first.
Whereabouts locate(Pool& pool, InodeId inode);

}  // namespace terrace
