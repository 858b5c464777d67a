// The directory that an export fills. It has a current directory, and every call takes one plain
// name in that, follows no link and replaces nothing: so no name can lead outside.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "tiering/base/descriptor.h"
#include "tiering/catalog/inodes.h"
#include "tiering/disk/label.h"

namespace terrace {

inline constexpr char kLostAndFound[] = "lost+found";

using Xattrs = std::vector<std::pair<std::string, std::string>>;

// Not empty, ".", ".." or too long, and without a slash or a NUL.
bool is_plain_name(std::string_view name);

class Destination {
 public:
  // Makes the directory if there is none, and closes it to other users until finish(). Throws if it
  // holds anything but an empty lost+found, or lies in a member of this pool or of any other.
  Destination(const std::string& path, const Roster& roster);

  bool has(const std::string& name) const;
  // These throw EEXIST if the name is taken, and EINVAL if it is not plain.
  Descriptor create_file(const std::string& name);
  // A symbolic link, a device, a FIFO or a socket.
  void create_special(const std::string& name, const Inode& inode);
  // Makes a directory, which becomes the current one.
  void enter(const std::string& name);
  void rename(const std::string& from, const std::string& to);
  void remove(const std::string& name);
  void leave();

  // Sets the owner, xattrs, mode, times and flags, and returns words for each that failed. "." is allowed.
  // A file with several links gets its flags from release_links(), since they forbid further links.
  std::vector<std::string> set_attributes(const std::string& name, const Inode& inode, Xattrs xattrs);

  // Hard links go through a name in a hidden directory, which stays within reach whatever the modes
  // and the depth of the others. `directory` is its name, at the top. False if there can be no link.
  bool hold_link(const std::string& name, const std::string& directory, const std::string& key,
                 uint32_t flags);
  bool link_held(const std::string& key, const std::string& name);
  // Returns the keys of those whose flags could not be set.
  std::vector<std::string> release_links();

  // Makes everything durable.
  void finish();

 private:
  Descriptor top_;
  Descriptor current_;
  size_t depth_ = 0;
  Descriptor links_;
  std::string links_name_;
  std::vector<std::pair<std::string, uint32_t>> held_;  // with their flags
};

void write_at(const Descriptor& file, uint64_t offset, Bytes bytes);

}  // namespace terrace
