#include "tools/terrace/import/root.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include "fs/control/mount_table.h"
#include "tools/terrace/command.h"

namespace terrace::cli {

std::string joined_path(const std::string& directory, const std::string& name) {
  return directory.empty() || directory.ends_with('/') ? directory + name : directory + "/" + name;
}

Root::Root(const std::string& typed)
    : typed_(typed),
      top_(std::make_shared<Descriptor>(open(typed.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC))),
      last_(top_) {
  struct stat status {};
  if (!*top_ || fstat(top_->get(), &status) != 0) fail_errno("use the directory", typed);
  device_ = status.st_dev;
  resolved_ = OpenPath(typed).resolved();
}

std::string Root::path_of(const std::string& relative) const {
  return relative.empty() ? typed_ : joined_path(typed_, relative);
}

uint64_t Root::free_bytes() const {
  struct statvfs space {};
  if (fstatvfs(top_->get(), &space) != 0) fail_errno("examine", typed_);
  return space.f_bavail * space.f_frsize;
}

HeldPlace Root::at(const std::string& relative) {
  const size_t slash = relative.rfind('/');
  if (slash == std::string::npos)
    return {{top_->get(), relative.empty() ? "." : relative, path_of(relative)}, top_};
  if (const std::string directory = relative.substr(0, slash); directory != last_directory_) {
    std::shared_ptr<const Descriptor> reached = top_;
    for (const std::string& name : split(directory, '/')) {
      reached = std::make_shared<Descriptor>(
          openat(reached->get(), name.c_str(), O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
      if (!*reached) fail_errno("open", path_of(directory));
    }
    last_ = reached;
    last_directory_ = directory;
  }
  return {{last_->get(), relative.substr(slash + 1), path_of(relative)}, last_};
}

std::optional<struct stat> Root::find(const std::string& relative) {
  try {
    return at(relative).status();
  } catch (const Error& error) {
    if (error.code() != ENOENT && error.code() != ENOTDIR) throw;
    return std::nullopt;
  }
}

}  // namespace terrace::cli
