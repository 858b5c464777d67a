#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "tiering/base/clock.h"
#include "tiering/base/error.h"
#include "tiering/base/mutex.h"

namespace terrace {

// The outcome of work on a disk's queue. Its owner may walk away from it at any time.
class Operation {
 public:
  static std::shared_ptr<Operation> ended(std::optional<Error> error = std::nullopt);
  bool done() const { return done_.load(std::memory_order_acquire); }
  // Only once done(). Null on success.
  const Error* error() const { return error_ ? &*error_ : nullptr; }
  bool succeeded() const { return done() && !error_; }
  // Only the first call counts: work that was given up may still end later.
  void finish(std::optional<Error> error);

  // False if none is done within `timeout`, which is real time.
  static bool wait_any(std::span<const std::shared_ptr<Operation>> operations, Duration timeout);

 private:
  struct Waiter;
  Mutex mutex_;
  std::atomic<bool> done_ = false;
  std::optional<Error> error_;
  std::vector<std::shared_ptr<Waiter>> waiters_ GUARDED_BY(mutex_);
};

using OperationPtr = std::shared_ptr<Operation>;

}  // namespace terrace
