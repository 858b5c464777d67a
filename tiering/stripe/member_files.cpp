#include "tiering/stripe/member_files.h"

#include "tiering/catalog/page.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {

std::vector<std::string> list_if_there(Disk& disk, const std::string& directory) {
  try {
    return disk.list(directory);
  } catch (const Error& error) {
    if (error.code() != ENOENT) throw;
    return {};
  }
}

void erase_member(Disk& disk) {
  const auto erase_directory = [&](const std::string& directory) {
    for (const std::string& file : list_if_there(disk, directory))
      disk.remove(fmt::format("{}/{}", directory, file));
    disk.remove(directory);
  };
  for (const std::string& name : list_if_there(disk, kShardDirectory))
    erase_directory(fmt::format("{}/{}", kShardDirectory, name));
  disk.remove(kShardDirectory);
  erase_directory(kCatalogDirectory);
  for (const char* file : {kWriteTestFile, kProposedLabelFile, kSettledLabelFile}) disk.remove(file);
  disk.sync_directory("");
}

}  // namespace terrace
