#include "fs/fuse/operations.h"

#include <algorithm>

#include "fs/fuse/request.h"

namespace terrace {
namespace {

void negotiate(void* user_data, fuse_conn_info* connection) {
  const FuseContext& context = *static_cast<FuseContext*>(user_data);
  // The kernel truncates by a separate request, and never doubts its cache. The first KILLPRIV does not
  // tell who may keep setuid: privileges.h takes the second.
  connection->want &= ~unsigned{FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                                FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_SPLICE_READ};
  // After an asynchronous direct write, the kernel would neither send the fsync that O_SYNC asks for nor
  // drop the pages that others have read meanwhile.
  connection->want &= ~unsigned{FUSE_CAP_ASYNC_DIO};
  const bool hears_of_links = context.access_time_rule().when != AccessTimeRule::When::kNever;
  const unsigned wanted = (hears_of_links ? 0 : FUSE_CAP_CACHE_SYMLINKS) | FUSE_CAP_IOCTL_DIR |
                          FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK |
                          (context.writeback ? FUSE_CAP_WRITEBACK_CACHE : 0);
  connection->want |= wanted & connection->capable;
  // The kernel then keeps the times of files, and sends them when it likes.
  if ((connection->want & FUSE_CAP_WRITEBACK_CACHE) != 0) context.tree.leave_file_times_to_caller();
  connection->max_write = kLargestWrite;
  // Each such request may bring a mebibyte.
  connection->max_background = static_cast<unsigned>(std::max<uint64_t>(context.tree.memory().of(64), 8));
  connection->congestion_threshold = connection->max_background / 4 * 3;
  connection->time_gran = 1;
}

}  // namespace

const fuse_lowlevel_ops& fuse_operations() {
  static const fuse_lowlevel_ops kOperations = [] {
    fuse_lowlevel_ops operations{};
    operations.init = negotiate;
    add_name_operations(operations);
    add_directory_operations(operations);
    add_file_operations(operations);
    add_attribute_operations(operations);
    add_ioctl_operations(operations);
    return operations;
  }();
  return kOperations;
}

}  // namespace terrace
