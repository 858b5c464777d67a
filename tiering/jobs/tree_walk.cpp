#include "tiering/jobs/tree_walk.h"

#include <sys/stat.h>

namespace terrace {

std::vector<Object> TreeWalk::next() {
  constexpr size_t kAtOnce = 8;
  if (done()) return {};
  const Place place = stack_.back();
  stack_.pop_back();
  const Inode* inode = catalog_.inodes().find(place.inode);
  if (inode == nullptr) return {};
  if (S_ISDIR(inode->mode)) {
    const std::vector<Entry> entries = catalog_.entries().list(place.inode, place.next, 32 * kAtOnce);
    if (!entries.empty()) stack_.push_back({place.inode, entries.back().cookie});
    for (size_t i = entries.size(); i-- > 0;) {
      if (S_ISDIR(entries[i].type) || S_ISREG(entries[i].type)) stack_.push_back({entries[i].inode});
    }
    return {};
  }
  if (place.next == 0 && inode->links > 1 && !linked_.insert(place.inode).second) return {};
  std::vector<Object> objects = catalog_.objects().of_file(place.inode, place.next, kAtOnce);
  if (objects.size() == kAtOnce) stack_.push_back({place.inode, objects.back().part + 1});
  return objects;
}

}  // namespace terrace
