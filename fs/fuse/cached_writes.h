// The writes in which the kernel sends its dirty pages. Thread-safe.
//
// syncfs(2) may only queue them, and nothing tells the daemon that the last has come.
#pragma once

#include <atomic>
#include <chrono>
#include <thread>

namespace terrace {

class CachedWrites {
 public:
  class Serving {
   public:
    explicit Serving(CachedWrites& writes) : writes_(writes) { ++writes_.begun_; }
    Serving(const Serving&) = delete;
    Serving& operator=(const Serving&) = delete;
    ~Serving() { ++writes_.ended_; }

   private:
    CachedWrites& writes_;
  };

  // Returns once none has been served for a moment, or after some seconds of a steady stream.
  void await_lull() const {
    using namespace std::chrono_literals;
    const auto deadline = std::chrono::steady_clock::now() + 10s;
    for (uint64_t seen = ended_; std::chrono::steady_clock::now() < deadline; seen = ended_) {
      std::this_thread::sleep_for(20ms);
      if (begun_ == seen) return;
    }
  }

 private:
  std::atomic<uint64_t> begun_ = 0;
  std::atomic<uint64_t> ended_ = 0;
};

}  // namespace terrace
