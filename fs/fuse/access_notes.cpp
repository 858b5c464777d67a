#include "fs/fuse/access_notes.h"

#include <fcntl.h>

#include "fs/fuse/request.h"

namespace terrace {

bool is_access_time_due(fuse_req_t request, fuse_ino_t inode, int flags) {
  FuseContext& context = context_of(request);
  const AccessTimeRule rule = context.access_time_rule();
  if (rule.when == AccessTimeRule::When::kNever || (flags & O_NOATIME) != 0 ||
      (flags & O_ACCMODE) == O_WRONLY || context.view.is_read_only(InodeId{inode}))
    return false;
  return rule.is_due(context.tree.attributes(InodeId{inode}), context.tree.now());
}

void note_access(fuse_req_t request, fuse_ino_t inode, int flags) {
  try {
    if (is_access_time_due(request, inode, flags)) context_of(request).tree.note_access(InodeId{inode});
  } catch (const Error&) {
    return;  // the pool takes no changes just now
  }
}

}  // namespace terrace
