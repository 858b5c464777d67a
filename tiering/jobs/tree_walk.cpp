#include "tiering/jobs/tree_walk.h"

#include <sys/stat.h>

namespace terrace {

std::vector<Object> TreeWalk::next() {
  constexpr size_t kObjectsAtOnce = 8;
  if (done()) return {};
  const Place place = stack_.back();
  struct Found {
    std::vector<Entry> entries;
    std::vector<Object> objects;
    bool has_other_links = false;
  };
  Found found = catalog_.transact([&](Transaction& txn) -> Found {
    const Inode* inode = txn.inodes().find(place.inode);
    if (inode == nullptr) return {};
    if (S_ISDIR(inode->mode)) return {txn.entries().list(place.inode, place.next, txn.portion())};
    const bool has_other_links = inode->links > 1;
    return {{}, txn.objects().of_file(place.inode, place.next, kObjectsAtOnce), has_other_links};
  });
  stack_.pop_back();
  const std::vector<Entry>& entries = found.entries;
  if (!entries.empty()) stack_.push_back({place.inode, entries.back().cookie});
  for (size_t i = entries.size(); i-- > 0;) {
    if (S_ISDIR(entries[i].type) || S_ISREG(entries[i].type)) stack_.push_back({entries[i].inode});
  }
  if (place.next == 0 && found.has_other_links && !linked_.insert(place.inode).second) return {};
  if (found.objects.size() == kObjectsAtOnce) stack_.push_back({place.inode, found.objects.back().part + 1});
  return std::move(found.objects);
}

}  // namespace terrace
