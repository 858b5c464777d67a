#pragma once

#include <mutex>

namespace terrace {

// Runs `work` with the lock released, and takes it again however the work ends.
template <typename Work>
decltype(auto) unlocked(std::unique_lock<std::mutex>& lock, Work&& work) {
  struct Relock {
    std::unique_lock<std::mutex>& lock;
    ~Relock() { lock.lock(); }
  };
  lock.unlock();
  const Relock relock{lock};
  return work();
}

}  // namespace terrace
