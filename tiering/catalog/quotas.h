// Quotas on directories, and the sums that they are held against. All of it is in the ledger.
//
// A directory with a quota is a project. Each inode names the nearest project above it, and counts for that
// and for those above that. A new or lifted quota reaches a tree as a policy does, through the policy queue.
#pragma once

#include <optional>
#include <vector>

#include "tiering/catalog/policies.h"

namespace terrace {

struct QuotaLimits {
  std::optional<uint64_t> bytes;  // of the sizes of regular files
  std::optional<uint64_t> files;  // of all types
  bool operator==(const QuotaLimits&) const = default;
};

struct Quota {
  InodeId directory{};
  QuotaLimits limits;
  uint64_t used_bytes = 0;
  uint64_t used_files = 0;

  uint64_t bytes_left() const { return limits.bytes ? minus(*limits.bytes, used_bytes) : UINT64_MAX; }
  uint64_t files_left() const { return limits.files ? minus(*limits.files, used_files) : UINT64_MAX; }
};

class QuotaTable {
 public:
  QuotaTable(Ledger& ledger, InodeTable& inodes, EntryTable& entries, PolicyTable& policies)
      : ledger_(ledger), inodes_(inodes), entries_(entries), policies_(policies) {}

  // With no limits if it has none.
  Quota get(InodeId directory) const;
  bool has_quota(InodeId directory) const { return get(directory).limits != QuotaLimits{}; }
  // The project and those above it, the nearest first.
  std::vector<Quota> chain(InodeId project) const;
  std::vector<InodeId> directories() const;
  void set(InodeId directory, const QuotaLimits& limits);

  // What the directory's entries count for.
  InodeId project_in(InodeId directory);
  // Throws EXDEV unless a name may be moved or linked from the one directory to the other.
  void require_same_project(InodeId from, InodeId to);

  // These keep the sums, and only the first refuses anything: it throws EDQUOT.
  void add(InodeId inode, InodeId directory);
  void resize(InodeId file, uint64_t size);
  // Makes it count for the project of a directory that has a link to it.
  void refresh(InodeId inode, InodeId directory);
  // Call it once a name has gone, and the links have been counted down.
  void drop_link(InodeId inode);

 private:
  void count(InodeId project, int64_t sign, uint64_t bytes, uint64_t files);
  void count(const Inode& inode, int64_t sign);
  void forget_if_unused(InodeId project);
  InodeId nearest_quota(InodeId directory);

  Ledger& ledger_;
  InodeTable& inodes_;
  EntryTable& entries_;
  PolicyTable& policies_;
};

}  // namespace terrace
