#include "fs/fuse/birth_times.h"

#include <sys/sysmacros.h>

#include <array>

#include "fs/fuse/raw_protocol.h"
#include "fs/fuse/request.h"

namespace terrace {
namespace {

// The protocol's struct fuse_statx is laid out like the system call's.
struct StatxReply {
  uint64_t valid_seconds = 0;
  std::array<uint64_t, 3> unused{};
  struct statx status {};
};
static_assert(sizeof(StatxReply) == 288);

StatxReply statx_reply(const Attributes& attributes) {
  const auto time = [](Timestamp when) { return statx_timestamp{when.seconds, when.nanoseconds}; };
  const struct stat plain = stat_of(attributes);
  StatxReply reply{static_cast<uint64_t>(cache_seconds(attributes))};
  struct statx& status = reply.status;
  status.stx_mask = STATX_BASIC_STATS | (attributes.created != Timestamp{} ? STATX_BTIME : 0);
  status.stx_blksize = static_cast<uint32_t>(plain.st_blksize);
  status.stx_nlink = attributes.links;
  status.stx_uid = attributes.uid;
  status.stx_gid = attributes.gid;
  status.stx_mode = static_cast<uint16_t>(attributes.mode);
  status.stx_ino = plain.st_ino;
  status.stx_size = attributes.size;
  status.stx_blocks = static_cast<uint64_t>(plain.st_blocks);
  status.stx_atime = time(attributes.accessed);
  status.stx_btime = time(attributes.created);
  status.stx_ctime = time(attributes.changed);
  status.stx_mtime = time(attributes.modified);
  status.stx_rdev_major = major(attributes.device);
  status.stx_rdev_minor = minor(attributes.device);
  return reply;
}

}  // namespace

void serve_statx(FuseContext& context, const fuse_in_header& request) {
  try {
    const StatxReply reply = statx_reply(context.view.attributes(InodeId{request.nodeid}));
    send_raw_reply(context, request, 0, {reinterpret_cast<const uint8_t*>(&reply), sizeof reply});
  } catch (...) {
    send_raw_reply(context, request, errno_of_failure());
  }
}

}  // namespace terrace
