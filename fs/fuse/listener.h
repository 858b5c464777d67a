// Takes requests from the kernel, and shares them out among threads.
//
// Waking a thread costs more than serving a small request. So one thread listens, and serves what it
// hears by itself. It wakes another to listen only before a kind of request that has lately been slow,
// or when long ones pile up. If it is held up unexpectedly, another takes over within a millisecond.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "codec/bytes.h"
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
  void work();
  bool take_turn(bool served);
  size_t receive(MutableBytes to);
  void leave_turn(bool hand_over);
  void end();

  const int device_;
  const size_t largest_request_;
  const Server server_;
  const Descriptor ended_;
  std::atomic<int> error_ = 0;
  std::atomic<bool> stopped_ = false;
  std::array<History, 128> histories_;  // by kind of request

  // For the thread whose turn it is.
  Spinner spinner_{std::chrono::microseconds(60)};  // a program that has been answered soon asks again
  bool took_over_ = false;

  std::mutex mutex_;  // a leaf; guards the rest
  std::condition_variable wake_standby_;
  std::condition_variable wake_spare_;
  std::vector<std::thread> threads_;
  size_t spares_ = 0;
  uint64_t turns_ = 0;
  bool listening_ = false;
  bool handed_over_ = false;
  bool has_standby_ = false;
  bool standby_sleeps_ = false;
};

}  // namespace terrace
