#include "fs/fuse/raw_protocol.h"

#include <sys/uio.h>
#include <unistd.h>

#include <vector>

#include "fs/fuse/birth_times.h"
#include "fs/fuse/whole_sync.h"
#include "tiering/base/log.h"

namespace terrace {
namespace {

// These are newer than the headers of Linux 6.1.
constexpr uint32_t kStatxOpcode = 52;
constexpr uint32_t kAllowIdMapping = 1U << (40 - 32);  // in `flags2`

// With KILLPRIV_V2 we clear setuid and setgid ourselves: see privileges.h.
void add_to_handshake(FuseContext& context, fuse_init_out& answer) {
  const fuse_init_in offer = raw_request<fuse_init_in>().body;
  answer.flags |= offer.flags & (FUSE_HANDLE_KILLPRIV_V2 | FUSE_SETXATTR_EXT | FUSE_INIT_EXT);
  context.has_long_setxattr = (offer.flags & FUSE_SETXATTR_EXT) != 0;
  if ((offer.flags & FUSE_INIT_EXT) != 0 && context.allows_id_mapping)
    answer.flags2 |= offer.flags2 & kAllowIdMapping;
}

ssize_t send_reply(int device, iovec* parts, int count, void* context) {
  const bool answers_init = request_memory && raw_request<fuse_init_in>().header.opcode == FUSE_INIT;
  if (answers_init && count == 2 && parts[1].iov_len >= sizeof(fuse_init_out))
    add_to_handshake(*static_cast<FuseContext*>(context), *static_cast<fuse_init_out*>(parts[1].iov_base));
  return writev(device, parts, count);
}

// The one flag of the longer form goes among the others, and the front moves up to close the gap.
MutableBytes shorten_setxattr(MutableBytes request) {
  constexpr size_t kGap = sizeof(fuse_setxattr_in) - FUSE_COMPAT_SETXATTR_IN_SIZE;
  RawRequest<fuse_setxattr_in> raw = raw_request<fuse_setxattr_in>();
  raw.header.len -= static_cast<uint32_t>(kGap);
  if ((raw.body.setxattr_flags & FUSE_SETXATTR_ACL_KILL_SGID) != 0) raw.body.flags |= kXattrDropsSetgid;
  std::memcpy(request.data() + kGap, &raw, sizeof raw - kGap);
  return request.subspan(kGap);
}

}  // namespace

void extend_handshake(fuse_session* session) {
  static constexpr fuse_custom_io kIo{
      .writev = send_reply,
      .read = [](int device, void* to, size_t size, void*) { return read(device, to, size); }};
  fuse_session_custom_io(session, &kIo, fuse_session_fd(session));
}

MutableBytes serve_or_translate(FuseContext& context, MutableBytes request) {
  fuse_in_header header{};
  if (request.size() < sizeof header) return request;
  std::memcpy(&header, request.data(), sizeof header);
  switch (header.opcode) {
    case FUSE_SYNCFS:
      return serve_whole_sync(context, header), MutableBytes();
    case kStatxOpcode:
      return serve_statx(context, header), MutableBytes();
    case FUSE_DESTROY:
      return sync_whole_pool(context), request;
    case FUSE_TMPFILE:
      // It has the form of a create, and the same reply.
      header.opcode = FUSE_CREATE;
      std::memcpy(request.data(), &header, sizeof header);
      return request;
    case FUSE_SETXATTR:
      return context.has_long_setxattr ? shorten_setxattr(request) : request;
    default:
      return request;
  }
}

void send_raw_reply(FuseContext& context, const fuse_in_header& request, int error, Bytes body) {
  fuse_out_header header{
      .len = static_cast<uint32_t>(sizeof header + body.size()), .error = -error, .unique = request.unique};
  std::vector<uint8_t> reply(header.len);
  std::memcpy(reply.data(), &header, sizeof header);
  copy_bytes(body, MutableBytes(reply).subspan(sizeof header));
  // ENOENT means that the kernel no longer waits for it.
  if (write(fuse_session_fd(context.session), reply.data(), reply.size()) < 0 && errno != ENOENT)
    log_warning("cannot answer the kernel: {}", errno_text(errno));
}

}  // namespace terrace
