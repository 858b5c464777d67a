// What a pool may rightly hold after a crash.
//
// Names and attributes are one of the states since the last acknowledgement. Each byte of a file,
// and its size, come from one of its versions since its own last acknowledgement; for a file that was
// renamed over another, since that rename.
#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/support/test_pool.h"

namespace terrace::test {

// The pool has broken a promise.
class Violation : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct ModelNode {
  InodeId inode{};
  uint32_t mode = 0;
  std::string xattr;
  Timestamp created;
  uint32_t flags = 0;
  bool operator==(const ModelNode&) const = default;
};
using ModelNames = std::map<std::string, ModelNode>;

// A file is used from `base` on, so that it can cross an object's end without being large.
struct FileVersion {
  uint64_t size = 0;
  std::string bytes;  // from `base` to `size`
  bool operator==(const FileVersion&) const = default;
};

inline constexpr std::string_view kModelXattr = "user.note";

ModelNode node_of(ReadableTree& tree, InodeId inode);
ModelNames names_in(ReadableTree& tree);
FileVersion contents_of(ReadableTree& tree, InodeId inode);

class Model {
 public:
  static uint64_t base_of(InodeId inode) { return number(inode) % 3 == 0 ? kObjectBytes - 20 * kKiB : 0; }

  const ModelNames& names() const { return states_.back().names; }
  const FileVersion& file(InodeId inode) const { return files_.at(inode).versions.back(); }

  void set_names(ModelNames names);
  void note_renamed_over(InodeId inode);
  void add_file(InodeId inode) { files_[inode] = {{FileVersion{}}}; }
  void write(InodeId inode, uint64_t offset, const std::string& bytes);
  void resize(InodeId inode, uint64_t size);
  // For a write in steps, which is about to begin and may stop anywhere. Call write() with what it has done.
  void begin_write(InodeId inode, uint64_t offset, const std::string& bytes);

  void acknowledge_names();
  void acknowledge(InodeId inode);
  void acknowledge_all();

  // Throws Violation unless the pool holds just the latest state.
  void verify_live(TestPool& pool) const;
  // Throws Violation unless it holds a state that a crash may leave, which is then the only one.
  void verify_recovered(TestPool& pool);

 private:
  struct State {
    ModelNames names;
    std::map<InodeId, size_t> oldest_version;
  };
  struct History {
    std::vector<FileVersion> versions;
    size_t dropped = 0;     // acknowledged away; version numbers count them
    RangeSet sizes_passed;  // by writes in steps
  };
  bool may_hold(InodeId inode, const FileVersion& found, size_t oldest) const;

  std::vector<State> states_ = {State{}};
  std::map<InodeId, History> files_;
};

}  // namespace terrace::test
