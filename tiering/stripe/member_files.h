// Terrace's files in a member's directory, as a whole.
#pragma once

#include <string>
#include <vector>

#include "tiering/disk/disk.h"

namespace terrace {

// The names in a member's directory; none if there is no such directory.
std::vector<std::string> list_if_there(Disk& disk, const std::string& directory);
// Deletes all that Terrace keeps in a member's directory, the labels last.
void erase_member(Disk& disk);

}  // namespace terrace
