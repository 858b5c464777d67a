// Inodes and entries, as the live tables and the history both store them.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "codec/frame.h"
#include "tiering/base/clock.h"
#include "tiering/base/ids.h"
#include "tiering/catalog/database.h"

namespace terrace {

struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  static Timestamp of(Duration since_1970);
  auto operator<=>(const Timestamp&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

// In order of strength, for a file with links in several directories.
enum class Pin : uint8_t { kCold, kAuto, kHot };

// How coded data lies: across many disks, or each file on one. In order of strength too.
enum class FileLayout : uint8_t { kStriped, kWhole };

struct Policy {
  uint32_t redundancy = 1;
  Pin pin = Pin::kAuto;
  bool snapshots = true;  // if not, new snapshots leave it out
  FileLayout layout = FileLayout::kStriped;
  Compression compression = 0;
  bool operator==(const Policy&) const = default;
};

// The flags of chattr(1) that are kept, with Linux's values.
constexpr uint32_t kImmutable = 0x10;
constexpr uint32_t kAppendOnly = 0x20;

// With a longer target, a row may pass the 997 bytes that a page of `old_inodes` keeps of one.
constexpr size_t kLongLinkBytes = 800;

struct Inode {
  InodeId id{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t links = 0;  // 0: an orphan, kept only while it is in use
  // Both leave out what is still in the write buffer: ask FileReader.
  uint64_t size = 0;
  uint64_t stored_bytes = 0;
  uint64_t device = 0;
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  InodeId parent{};  // of a directory; for others, the last directory to gain a link to it
  Policy policy;     // in effect, whether its own or inherited
  bool has_xattrs = false;
  bool has_own_policy = false;
  std::string target;    // of a symbolic link
  SnapshotId born{};     // see snapshots.h. For a shadow: when its extents died
  SnapshotId written{};  // the same for the last change of its contents
  InodeId origin{};   // set for a shadow: a nameless file, which holds what snapshots still see of that one
  DiskId home{};      // of a whole file; for a directory, of its latest one. Ask Homes
  InodeId project{};  // the directory whose quota it counts for, if any: see QuotaTable
  Timestamp created;  // 0 for one from format 1
  uint32_t flags = 0;

  // Its old version takes a page of its own. Those from format 1 have never been counted.
  bool is_long_link() const { return target.size() > kLongLinkBytes && created != Timestamp{}; }
  bool is_shadow() const { return origin != InodeId{}; }
  // A shadow or an orphan. Snapshots see those of its extents that are older than its `born`.
  bool is_nameless() const { return links == 0 || is_shadow(); }
  bool is_in_new_snapshots() const { return policy.snapshots && !is_nameless(); }
};

struct Entry {
  InodeId parent{};
  uint64_t cookie = 0;  // rises with each new entry in the pool, so a listing can resume after it
  std::string name;
  InodeId inode{};
  uint32_t type = 0;  // the S_IFMT bits of its mode
  SnapshotId born{};
};

#define INODE_COLUMNS                                                                                 \
  "id, mode, uid, gid, links, size, stored_bytes, device, atime, atime_ns, mtime, mtime_ns, ctime, "  \
  "ctime_ns, parent, redundancy, pin, snapshots, has_xattrs, has_own_policy, target, born, written, " \
  "origin, layout, home, compression, project, btime, btime_ns, flags"
#define INODE_VALUES "?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?"
#define ENTRY_COLUMNS "parent, cookie, name, inode, type, born"

// An entry's type is stored shifted by so much.
constexpr int kTypeShift = 12;

Inode read_inode(Rows& row);
Entry read_entry(Rows& row);

// From the root, without a first slash. `links_to` gives a directory's entry, or none.
std::string path_through(const Entry& link, const std::function<std::vector<Entry>(InodeId)>& links_to);

// Runs a statement that takes INODE_VALUES, and then `more`.
template <typename... More>
void run_with_inode(Database& database, const char* sql, const Inode& inode, const More&... more) {
  database.run(sql, inode.id, inode.mode, inode.uid, inode.gid, inode.links, inode.size, inode.stored_bytes,
               inode.device, inode.accessed.seconds, inode.accessed.nanoseconds, inode.modified.seconds,
               inode.modified.nanoseconds, inode.changed.seconds, inode.changed.nanoseconds, inode.parent,
               inode.policy.redundancy, inode.policy.pin, inode.policy.snapshots, inode.has_xattrs,
               inode.has_own_policy, inode.target, inode.born, inode.written, inode.origin,
               inode.policy.layout, inode.home, inode.policy.compression, inode.project,
               inode.created.seconds, inode.created.nanoseconds, inode.flags, more...);
}

}  // namespace terrace
