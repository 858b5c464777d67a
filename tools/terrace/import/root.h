// A directory from which places are found by relative paths, of any length and through no symbolic link.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "tools/terrace/file_copy.h"

namespace terrace::cli {

// It keeps its directory open.
struct HeldPlace : Place {
  std::shared_ptr<const Descriptor> held;
};

class Root {
 public:
  // Throws unless it is a directory.
  explicit Root(const std::string& typed);

  const std::string& resolved() const { return resolved_; }
  const Descriptor& descriptor() const { return *top_; }
  dev_t device() const { return device_; }
  // For messages.
  std::string path_of(const std::string& relative) const;
  // What `df` shows as available.
  uint64_t free_bytes() const;

  // An empty path is the root itself. Throws if there is no such directory above it.
  HeldPlace at(const std::string& relative);
  // Empty if there is nothing.
  std::optional<struct stat> find(const std::string& relative);
  // For when a path may lead to another directory than before.
  void forget_directory() { last_directory_.clear(); }

 private:
  std::string typed_;
  std::string resolved_;
  std::shared_ptr<const Descriptor> top_;
  dev_t device_ = 0;
  // Neighbours are mostly asked for together.
  std::string last_directory_;
  std::shared_ptr<const Descriptor> last_;
};

// "a" and "b" make "a/b", and "" and "b" make "b".
std::string joined_path(const std::string& directory, const std::string& name);

}  // namespace terrace::cli
