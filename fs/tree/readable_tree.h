// What can be asked of a tree of files without changing it. Thread-safe. Failures are Errors with the errno
// that Linux would give. Permissions are the caller's to check, as the kernel does.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/store/read_ahead.h"
#include "tiering/store/space.h"
#include "tiering/store/stored_runs.h"

namespace terrace {

constexpr size_t kMaxNameBytes = 255;
// Cookies 1 and 2 are those of "." and "..".
constexpr uint64_t kDotCookies = 2;

struct Attributes {
  InodeId id{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t links = 0;
  uint64_t size = 0;
  uint64_t allocated_bytes = 0;
  uint64_t device = 0;
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  Timestamp created;  // 0 if it is not known
  uint32_t flags = 0;
  bool allocation_is_estimate = false;  // allocated_bytes may yet change with no further call
  bool is_fleeting = false;             // its name may go with no further call
  uint64_t shown_number = 0;            // what programs see in place of the id, if not 0
};

struct Listed {
  std::string_view name;
  uint64_t cookie = 0;  // list() goes on after it
  InodeId inode{};
  uint32_t type = 0;
  std::optional<Attributes> attributes;  // if asked for, and not for "." and ".."
};

struct VolumeStats {
  FileSpace space;
  uint64_t inodes = 0;
  uint64_t most_new_inodes = UINT64_MAX;  // by a quota
};

// It may run in a transaction, and returns false for an entry that it has no room for.
using Lister = std::function<bool(const Listed&)>;

class ReadableTree {
 public:
  virtual ~ReadableTree() = default;

  // Each Attributes that these two give is a reference, which keeps the inode after its last link has gone,
  // until forget(). lookup() also knows "." and "..".
  virtual std::optional<Attributes> lookup(InodeId parent, std::string_view name) = 0;
  virtual void list(InodeId directory, uint64_t after_cookie, bool with_attributes, const Lister& take,
                    uint64_t last_cookie = UINT64_MAX) = 0;
  virtual void forget(InodeId inode, uint64_t references) = 0;

  virtual Attributes attributes(InodeId inode) = 0;
  virtual std::string read_link(InodeId inode) = 0;
  virtual VolumeStats volume_stats(InodeId inode) = 0;
  virtual size_t read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) = 0;
  virtual std::optional<uint64_t> seek(InodeId inode, uint64_t offset, bool data) = 0;
  // The span lies within one object.
  virtual std::vector<StoredRun> stored_runs(InodeId inode, Span span) = 0;
  virtual std::optional<std::string> get_xattr(InodeId inode, std::string_view name) = 0;
  virtual std::vector<std::string> list_xattrs(InodeId inode) = 0;

  // Whether it is no inode of the live tree, and so takes no change.
  virtual bool is_read_only(InodeId /*inode*/) const { return false; }
  // Whether the name may come, or the listing change, with no call that does so.
  virtual bool has_fleeting_name(InodeId /*parent*/, std::string_view /*name*/) const { return false; }
  virtual bool has_fleeting_listing(InodeId /*directory*/) const { return false; }
};

// As it is stored, with nothing that is buffered.
Attributes stored_attributes(const Inode& inode);

}  // namespace terrace
