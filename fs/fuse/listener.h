// Takes requests from the kernel, and shares them out among threads.
//
// Waking a thread costs more than serving a small request. So one thread listens, and serves what it
// hears by itself. It wakes another to listen only before a kind of request that has lately been slow,
// or when long ones pile up. If it is held up unexpectedly, another takes over within a millisecond.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <thread>
#include <vector>

#include "codec/bytes.h"
#include "fs/fuse/request_quotas.h"
#include "tiering/base/descriptor.h"
#include "tiering/base/spinner.h"

namespace terrace {

class Listener {
 public:
  // `request` lies in `memory`. A server that keeps a copy of that pointer keeps the bytes.
  using Server = std::function<void(MutableBytes request, const std::shared_ptr<AlignedBuffer>& memory)>;
  // Each read of `device` gives one request, of at most `largest_request` bytes.
  Listener(int device, size_t largest_request, Server server);
  // Waits for the requests that are being served.
  ~Listener();

  // A descriptor that becomes readable once the kernel has ended the connection.
  int ended() const { return ended_.get(); }
  // Of reading the device; 0 after an unmount.
  int error() const { return error_; }

 private:
  using Time = std::chrono::steady_clock::time_point;
  struct History {
    std::atomic<bool> held_up = false;
    std::atomic<uint8_t> long_in_a_row = 0;
  };
  // Who attends to the device.
  enum class Post {
    kManned,      // a thread waits for the next request
    kLeft,        // it serves what it has heard, and is expected back at once
    kHandedOver,  // it serves what it has heard, and the standby is to take over
  };
  // Of the idle threads one stands by, and the rest are spare.
  enum class Standby {
    kNone,
    kWatching,  // it looks at the post every millisecond
    kAsleep,    // the post has been manned for a millisecond, and whoever leaves it wakes the standby
  };

  void work();
  // Both are false once the listening has ended.
  bool take_post(bool has_served) EXCLUDES(mutex_);
  bool listen_and_serve() EXCLUDES(mutex_);
  void stand_by() REQUIRES(mutex_);
  size_t receive(MutableBytes to);
  void leave_post(Post state) EXCLUDES(mutex_);
  void serve(const KernelRequest& request);
  void end() EXCLUDES(mutex_);

  const int device_;
  const size_t largest_request_;
  const Server server_;
  const Descriptor ended_;
  std::atomic<int> error_ = 0;
  std::atomic<bool> stopped_ = false;
  std::array<History, 128> histories_;  // by opcode and size
  RequestQuotas quotas_;

  // For the thread at the post.
  Spinner spinner_{std::chrono::microseconds(60)};  // a program that has been answered soon asks again
  bool took_over_ = false;

  Mutex mutex_;
  Condition wake_standby_;
  Condition wake_spare_;
  std::vector<std::thread> threads_ GUARDED_BY(mutex_);
  size_t spares_ GUARDED_BY(mutex_) = 0;
  uint64_t departures_ GUARDED_BY(mutex_) = 0;  // from the post
  Post post_ GUARDED_BY(mutex_) = Post::kLeft;
  Standby standby_ GUARDED_BY(mutex_) = Standby::kNone;
};

}  // namespace terrace
