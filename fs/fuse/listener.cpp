#include "fs/fuse/listener.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <utility>

#include "tiering/base/errand.h"
#include "tiering/base/error.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

using std::chrono::microseconds;
using std::chrono::steady_clock;

// With every quota taken, so many are still left for lookups.
constexpr size_t kUnreservedThreads = 24;
constexpr size_t kMostThreads =
    std::accumulate(RequestQuotas::kQuotas.begin(), RequestQuotas::kQuotas.end(), kUnreservedThreads);
constexpr microseconds kTakeOverAfter(1000);
// Less work than this is not worth waking a thread for. Threads that crowd the cores make each
// other slow, so it takes several such requests in a row.
constexpr microseconds kWorthAThread(100);
constexpr uint8_t kLongInARow = 8;

Errand errand_of(Bytes request) {
  fuse_in_header header{};
  std::memcpy(&header, request.data(), std::min(request.size(), sizeof header));
  return {nullptr, InodeId{header.nodeid}, header.pid};
}

// Large reads and writes have a history of their own.
size_t history_index(Bytes request) {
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
  const MutexLock lock(mutex_);
  threads_.emplace_back([this] { work(); });
}

Listener::~Listener() {
  end();
  MutexLock lock(mutex_);
  std::vector<std::thread> threads = std::move(threads_);
  lock.unlock();
  for (std::thread& thread : threads) thread.join();
}

void Listener::end() {
  const MutexLock lock(mutex_);
  stopped_ = true;
  eventfd_write(ended_.get(), 1);
  wake_standby_.notify_all();
  wake_spare_.notify_all();
}

void Listener::work() {
  for (bool has_served = false; take_post(has_served); has_served = true) {
    if (!listen_and_serve()) return end();
  }
}

bool Listener::listen_and_serve() {
  std::optional<KernelRequest> request;
  RequestKind kind{};
  do {
    const auto memory = std::make_shared<AlignedBuffer>(largest_request_);
    request = {memory, memory->bytes().first(receive(memory->bytes()))};
    if (request->bytes.empty()) return false;
    kind = kind_of_request(request->bytes);
  } while (!quotas_.admit(kind, *request));

  const History& history = histories_.at(history_index(request->bytes));
  pollfd more{device_, POLLIN};
  const bool takes_long = history.held_up || (history.long_in_a_row >= kLongInARow && poll(&more, 1, 0) == 1);
  leave_post(takes_long ? Post::kHandedOver : Post::kLeft);
  for (; request; request = quotas_.finish(kind)) serve(*request);
  return true;
}

void Listener::serve(const KernelRequest& request) {
  History& history = histories_.at(history_index(request.bytes));
  const Time start = steady_clock::now();
  const OnErrand errand(errand_of(request.bytes));
  server_(request.bytes, request.memory);
  const auto took = steady_clock::now() - start;
  history.held_up = took > kTakeOverAfter;
  history.long_in_a_row =
      took > kWorthAThread ? std::min<uint8_t>(history.long_in_a_row + 1, kLongInARow) : 0;
}

// Returns once the post has been handed over, or has been left for a millisecond.
void Listener::stand_by() {
  for (uint64_t seen = departures_ - 1; !stopped_ && post_ != Post::kHandedOver;) {
    const bool unchanged = std::exchange(seen, departures_) == departures_;
    if (unchanged && post_ == Post::kLeft) break;
    standby_ = unchanged ? Standby::kAsleep : Standby::kWatching;
    if (unchanged) {
      wake_standby_.wait(mutex_);
    } else {
      wake_standby_.wait_until(mutex_, steady_clock::now() + kTakeOverAfter);
    }
  }
  standby_ = Standby::kNone;
}

bool Listener::take_post(bool has_served) {
  const MutexLock lock(mutex_);
  // A new thread has been counted as spare by whoever started it. Only the first goes straight to the post.
  const bool waits = post_ == Post::kManned || (!has_served && departures_ != 0);
  if (waits) {
    spares_ += has_served ? 1 : 0;
    while (!stopped_ && standby_ != Standby::kNone) wake_spare_.wait(mutex_);
    --spares_;
    stand_by();
  }
  if (stopped_) return false;
  took_over_ = waits;
  post_ = Post::kManned;
  return true;
}

void Listener::leave_post(Post state) {
  MutexLock lock(mutex_);
  post_ = state;
  ++departures_;
  if (standby_ != Standby::kNone) {
    const bool wake =
        std::exchange(standby_, Standby::kWatching) == Standby::kAsleep || state == Post::kHandedOver;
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
