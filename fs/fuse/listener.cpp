#include "fs/fuse/listener.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "tiering/base/error.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

using std::chrono::microseconds;
using std::chrono::steady_clock;

// Enough that requests which wait for slow disks leave some for the rest.
constexpr size_t kMostThreads = 32;
constexpr microseconds kTakeOverAfter(1000);
// Less work than this is not worth waking a thread for. Threads that crowd the cores make each
// other slow, so it takes several such requests in a row.
constexpr microseconds kWorthAThread(100);
constexpr uint8_t kLongInARow = 8;

// Large reads and writes are kinds of their own.
size_t kind_of(Bytes request) {
  struct {
    fuse_in_header header;
    fuse_read_in transfer;
  } start{};
  std::memcpy(&start, request.data(), std::min(request.size(), sizeof start));
  const uint32_t opcode = start.header.opcode;
  const bool large = (opcode == FUSE_READ || opcode == FUSE_WRITE) && start.transfer.size > 64 * kKiB;
  return opcode % 64 + (large ? 64 : 0);
}

}  // namespace

Listener::Listener(int device, size_t largest_request, Server server)
    : device_(device),
      largest_request_(largest_request),
      server_(std::move(server)),
      ended_(eventfd(0, EFD_CLOEXEC)) {
  if (!ended_ || fcntl(device, F_SETFL, O_NONBLOCK) != 0) fail_errno("listen to", "/dev/fuse");
  const std::lock_guard lock(mutex_);
  threads_.emplace_back([this] { work(); });
}

Listener::~Listener() {
  end();
  for (std::thread& thread : threads_) thread.join();
}

void Listener::end() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  eventfd_write(ended_.get(), 1);
  wake_standby_.notify_all();
  wake_spare_.notify_all();
}

void Listener::work() {
  for (bool served = false; take_turn(served); served = true) {
    const auto memory = std::make_shared<AlignedBuffer>(largest_request_);
    const MutableBytes request = memory->bytes().first(receive(memory->bytes()));
    if (request.empty()) return end();
    History& history = histories_.at(kind_of(request));
    pollfd more{device_, POLLIN};
    leave_turn(history.held_up || (history.long_in_a_row >= kLongInARow && poll(&more, 1, 0) == 1));
    const Time start = steady_clock::now();
    server_(request, memory);
    const auto took = steady_clock::now() - start;
    history.held_up = took > kTakeOverAfter;
    history.long_in_a_row =
        took > kWorthAThread ? std::min<uint8_t>(history.long_in_a_row + 1, kLongInARow) : 0;
  }
}

// Of the idle threads one stands by, and the rest are spare.
bool Listener::take_turn(bool served) {
  std::unique_lock lock(mutex_);
  const bool waits = listening_ || (!served && turns_ != 0);
  if (waits) {
    spares_ += served ? 1 : 0;
    wake_spare_.wait(lock, [&] { return stopped_ || !has_standby_; });
    --spares_;
    has_standby_ = true;
    for (uint64_t seen = turns_ - 1; !stopped_ && (listening_ || (!handed_over_ && seen != turns_));) {
      standby_sleeps_ = std::exchange(seen, turns_) == turns_;
      if (standby_sleeps_) {
        wake_standby_.wait(lock);
      } else {
        wake_standby_.wait_for(lock, kTakeOverAfter);
      }
    }
    has_standby_ = standby_sleeps_ = false;
  }
  if (stopped_) return false;
  took_over_ = waits;
  handed_over_ = false;
  listening_ = true;
  return true;
}

void Listener::leave_turn(bool hand_over) {
  std::unique_lock lock(mutex_);
  listening_ = false;
  handed_over_ = hand_over;
  ++turns_;
  if (has_standby_) {
    const bool wake = std::exchange(standby_sleeps_, false) || hand_over;
    lock.unlock();
    if (wake) wake_standby_.notify_one();
  } else if (spares_ != 0) {
    lock.unlock();
    wake_spare_.notify_one();
  } else if (threads_.size() < kMostThreads && !stopped_) {
    try {
      threads_.emplace_back([this] { work(); });
      ++spares_;
    } catch (const std::system_error&) {
      return;  // those that we have will do
    }
  }
}

// Returns 0 at the end.
size_t Listener::receive(MutableBytes to) {
  ssize_t got = 0;
  const auto heard = [&] {
    got = read(device_, to.data(), to.size());
    if (got >= 0 || errno == ENODEV) return true;
    if (errno != EAGAIN && errno != EINTR && errno != ENOENT) error_ = errno;
    return error_ != 0;
  };
  // After a hand-over nobody has been answered, and the core is wanted.
  if (!heard() && (took_over_ || !spinner_.spin(heard))) {
    std::array<pollfd, 2> waited{{{device_, POLLIN}, {ended_.get(), POLLIN}}};
    do {
      poll(waited.data(), waited.size(), -1);
    } while (!stopped_ && !heard());
  }
  return static_cast<size_t>(std::max<ssize_t>(got, 0));
}

}  // namespace terrace
