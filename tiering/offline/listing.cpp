#include "tiering/offline/listing.h"

#include <algorithm>

#include "tiering/stripe/member_files.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {
namespace {

// `work` owns what it touches, because a disk that hangs outlasts our wait.
template <typename Work>
auto ask_member(Member& member, const Work& work) {
  const auto answer = std::make_shared<std::invoke_result_t<Work, Volume&>>();
  member.await(member.read(Lane::kRead, 0, [answer, work](Volume& volume) { *answer = work(volume); }));
  return std::move(*answer);
}

}  // namespace

std::vector<std::string> list_member(Member& member, const std::string& directory) {
  std::vector<std::string> names =
      ask_member(member, [directory](Volume& volume) { return list_if_there(volume.disk(), directory); });
  std::ranges::sort(names);
  return names;
}

void for_each_shard_path(Member& member, const std::function<void(const std::string&)>& visit,
                         const std::function<void(const std::string&, const Error&)>& unlisted) {
  const auto paths_in = [&](const std::string& directory) {
    std::vector<std::string> paths;
    try {
      paths = list_member(member, directory);
    } catch (const Error& error) {
      unlisted(directory, error);
    }
    for (std::string& path : paths) path.insert(0, directory + "/");
    return paths;
  };
  for (const std::string& directory : paths_in(kShardDirectory)) {
    for (const std::string& path : paths_in(directory)) visit(path);
  }
}

uint64_t size_on_member(Member& member, const std::string& path) {
  return ask_member(member, [path](Volume& volume) {
    return volume.disk().open(path, Access::kRead, Caching::kBuffered)->size();
  });
}

std::vector<uint8_t> read_from_member(Member& member, const std::string& path, uint64_t offset,
                                      size_t length) {
  return ask_member(member, [=](Volume& volume) {
    std::vector<uint8_t> bytes(length);
    bytes.resize(volume.disk().open(path, Access::kRead, Caching::kBuffered)->read(offset, bytes));
    return bytes;
  });
}

}  // namespace terrace
