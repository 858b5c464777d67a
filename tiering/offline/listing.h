// Looks at a member's files, through its queue.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "tiering/disk/member.h"

namespace terrace {

// Sorted, and empty if there is no such directory. Throws if the member cannot tell.
std::vector<std::string> list_member(Member& member, const std::string& directory);

// Calls visit(path within the member) for all that lies in the shard directories. One that cannot be
// listed goes to unlisted(path, error).
void for_each_shard_path(Member& member, const std::function<void(const std::string&)>& visit,
                         const std::function<void(const std::string&, const Error&)>& unlisted);

// Throws ENOENT if there is no such file.
uint64_t size_on_member(Member& member, const std::string& path);

// Fewer bytes only at the end of the file.
std::vector<uint8_t> read_from_member(Member& member, const std::string& path, uint64_t offset,
                                      size_t length);

}  // namespace terrace
