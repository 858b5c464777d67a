#include "fs/fuse/request_quotas.h"

#include <linux/fuse.h>

#include <algorithm>
#include <cstring>

#include "tiering/base/units.h"

namespace terrace {

RequestKind kind_of_request(Bytes request) {
  fuse_in_header header{};
  std::memcpy(&header, request.data(), std::min(request.size(), sizeof header));
  switch (header.opcode) {
    case FUSE_WRITE:
    case FUSE_FALLOCATE:
    case FUSE_COPY_FILE_RANGE:
      return RequestKind::kWriting;
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SYNCFS:
    case FUSE_LSEEK:
      return RequestKind::kSyncing;
    case FUSE_SETATTR:
    case FUSE_CREATE:
    case FUSE_TMPFILE:
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_SETXATTR:
    case FUSE_REMOVEXATTR:
      return RequestKind::kChanging;
    case FUSE_READ:
      return RequestKind::kReading;
    default:
      return RequestKind::kLooking;
  }
}

bool RequestQuotas::admit(RequestKind kind, const KernelRequest& request) {
  // The kernel has at most 64 writes of cached pages under way, at a mebibyte each. Past this, a large
  // request takes a thread after all.
  constexpr size_t kMostParkedBytes = 66 * kMiB;
  constexpr size_t kSmallRequestBytes = 4 * kKiB;
  if (kind == RequestKind::kLooking) return true;
  const auto index = static_cast<size_t>(kind);
  const size_t size = request.bytes.size();
  const MutexLock lock(mutex_);
  Line& line = lines_.at(index);
  if (line.served < kQuotas.at(index) || (size > kSmallRequestBytes && parked_bytes_ > kMostParkedBytes)) {
    ++line.served;
    return true;
  }
  KernelRequest& parked = line.parked.emplace_back(request);
  if (size < request.memory->bytes().size() / 2) {
    parked.memory = std::make_shared<AlignedBuffer>(std::max(size, kSmallRequestBytes));
    parked.bytes = parked.memory->bytes().first(size);
    copy_bytes(request.bytes, parked.bytes);
  }
  parked_bytes_ += parked.memory->bytes().size();
  return false;
}

std::optional<KernelRequest> RequestQuotas::finish(RequestKind kind) {
  if (kind == RequestKind::kLooking) return std::nullopt;
  const auto index = static_cast<size_t>(kind);
  const MutexLock lock(mutex_);
  Line& line = lines_.at(index);
  if (line.parked.empty() || line.served > kQuotas.at(index)) {
    --line.served;
    return std::nullopt;
  }
  KernelRequest next = std::move(line.parked.front());
  line.parked.pop_front();
  parked_bytes_ -= next.memory->bytes().size();
  return next;
}

}  // namespace terrace
