#include "fs/fuse/whole_sync.h"

#include "fs/fuse/raw_protocol.h"
#include "fs/fuse/request.h"

namespace terrace {

int sync_whole_pool(FuseContext& context) {
  try {
    context.tree.sync(kRootInode);
    return 0;
  } catch (...) {
    return errno_of_failure();
  }
}

void serve_whole_sync(FuseContext& context, const fuse_in_header& request) {
  const int error = sync_whole_pool(context);
  context.durability.heard_syncfs = true;
  send_raw_reply(context, request, error);
}

}  // namespace terrace
