#include "tiering/jobs/gathering.h"

#include "tiering/jobs/tree_walk.h"

namespace terrace {

Gathering plan_gathering(Catalog& catalog, Guarded<Space> space, InodeId file) {
  BytesByDisk columns;
  for (TreeWalk walk(catalog, file); !walk.done();) {
    for (const Object& object : walk.next()) {
      for (const Source& source : sources_of(catalog, object.id)) {
        if (const DiskId disk = source.column_disk(); disk != DiskId{}) columns[disk] += source.length();
      }
    }
  }
  return catalog.transact([&](Transaction& txn) -> Gathering {
    const Inode* inode = txn.inodes().find(file);
    if (inode == nullptr || columns.empty()) return {};
    Homes homes(txn.tables(), space(txn));
    const DiskId home = homes.home_of(*inode);
    if (columns.size() == 1 && columns.contains(home)) return {};
    const MemberSpace* member = space(txn).find(home);
    if (member != nullptr && (!member->writable || member->member->stalled()))
      return {.waits = true, .is_stalled = member->writable};
    return {homes.find_gathering_place(file, columns)};
  });
}

}  // namespace terrace
