#include "tiering/disk/prompt_read.h"

#include <linux/aio_abi.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <optional>
#include <utility>
#include <vector>

#include "tiering/base/mutex.h"
#include "tiering/base/spinner.h"

namespace terrace {
namespace {

// The result of the context's one read, if it ends in time.
std::optional<int64_t> collect_read(aio_context_t context, Duration timeout) {
  timespec wait{static_cast<time_t>(timeout.count() / std::nano::den),
                static_cast<long>(timeout.count() % std::nano::den)};
  io_event event{};
  return syscall(SYS_io_getevents, context, 1, 1, &event, &wait) == 1 ? std::optional(event.res)
                                                                      : std::nullopt;
}

// Each has at most one read in flight. They last as long as the process.
class AioContexts {
 public:
  // 0 if none is to be had.
  aio_context_t take() {
    constexpr size_t kMostContexts = 32;
    const MutexLock lock(mutex_);
    if (idle_.empty()) {
      std::erase_if(overdue_, [&](const auto& read) REQUIRES(mutex_) {
        return collect_read(read.first, {}) && (idle_.push_back(read.first), true);
      });
    }
    aio_context_t context = 0;
    if (!idle_.empty()) {
      context = idle_.back();
      idle_.pop_back();
    } else if (made_ < kMostContexts) {
      made_ = syscall(SYS_io_setup, 1, &context) == 0 ? made_ + 1 : kMostContexts;
    }
    return context;
  }

  void give_back(aio_context_t context) {
    const MutexLock lock(mutex_);
    idle_.push_back(context);
  }

  void leave_running(aio_context_t context, std::shared_ptr<AlignedBuffer> buffer) {
    const MutexLock lock(mutex_);
    overdue_.emplace_back(context, std::move(buffer));
  }

 private:
  Mutex mutex_;
  size_t made_ GUARDED_BY(mutex_) = 0;
  std::vector<aio_context_t> idle_ GUARDED_BY(mutex_);
  std::vector<std::pair<aio_context_t, std::shared_ptr<AlignedBuffer>>> overdue_ GUARDED_BY(mutex_);
};

// Linux 6.12 and later start reading what RWF_NOWAIT misses, and that can block. They have cachestat(2),
// which older headers lack.
bool may_read_from_cache(int fd, uint64_t offset, uint64_t length) {
  constexpr long kCachestat = 451;
  static const auto kPage = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
  const std::array range{offset, length};
  std::array<uint64_t, 5> pages{};  // the first counts the cached ones
  if (syscall(kCachestat, fd, range.data(), pages.data(), 0) != 0) return errno == ENOSYS;
  return pages.front() == (offset + length - 1) / kPage - offset / kPage + 1;
}

}  // namespace

bool read_if_cached(int fd, uint64_t offset, MutableBytes to) {
  if (!may_read_from_cache(fd, offset, to.size())) return false;
  const iovec part{to.data(), to.size()};
  return std::cmp_equal(preadv2(fd, &part, 1, static_cast<off_t>(offset), RWF_NOWAIT), to.size());
}

bool read_within(int fd, uint64_t offset, const std::shared_ptr<AlignedBuffer>& to, Duration limit) {
  static Spinner spinner(std::chrono::microseconds(60));
  static auto* const kContexts = new AioContexts;
  const aio_context_t context = kContexts->take();
  if (context == 0) return false;
  iocb request{};
  request.aio_lio_opcode = IOCB_CMD_PREAD;
  request.aio_rw_flags = RWF_NOWAIT;  // or submitting could wait for the disk
  request.aio_fildes = static_cast<uint32_t>(fd);
  request.aio_buf = reinterpret_cast<uintptr_t>(to->bytes().data());
  request.aio_nbytes = to->bytes().size();
  request.aio_offset = static_cast<int64_t>(offset);
  iocb* submitted = &request;
  if (syscall(SYS_io_submit, context, 1, &submitted) != 1) {
    kContexts->give_back(context);
    return false;
  }
  std::optional<int64_t> result;
  if (!spinner.spin([&] { return (result = collect_read(context, {})).has_value(); }))
    result = collect_read(context, limit);
  result ? kContexts->give_back(context) : kContexts->leave_running(context, to);
  return result && std::cmp_equal(*result, to->bytes().size());
}

}  // namespace terrace
