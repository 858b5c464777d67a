// The parts of the kernel's protocol that libfuse 3.14 does not know. We see each request before it does, and
// each reply after.
#pragma once

#include <linux/fuse.h>

#include <cstring>

#include "fs/fuse/operations.h"

namespace terrace {

// The name that an O_TMPFILE has when it reaches us as a create.
constexpr std::string_view kNoName = "/";
// Among the flags of a setxattr: the caller is outside the file's group, so a new ACL clears setgid.
constexpr int kXattrDropsSetgid = 1 << 30;

template <typename Body>
struct RawRequest {
  fuse_in_header header;
  Body body;
};

// The start of the request that this thread is serving.
template <typename Body>
RawRequest<Body> raw_request() {
  RawRequest<Body> raw{};
  std::memcpy(&raw, request_memory->bytes().data(), sizeof raw);
  return raw;
}

// Call it before the first request. It adds to what libfuse asks the kernel for.
void extend_handshake(fuse_session* session);
// Serves the request, and returns nothing; or returns it in a form that libfuse knows.
MutableBytes serve_or_translate(FuseContext& context, MutableBytes request);
// `error` is an errno, or 0.
void send_raw_reply(FuseContext& context, const fuse_in_header& request, int error, Bytes body = {});

}  // namespace terrace
