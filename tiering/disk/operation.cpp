#include "tiering/disk/operation.h"

#include <algorithm>
#include <utility>

#include "tiering/base/mutex.h"

namespace terrace {

struct Operation::Waiter {
  Mutex mutex;
  Condition wake;
  bool woken GUARDED_BY(mutex) = false;
};

OperationPtr Operation::ended(std::optional<Error> error) {
  auto operation = std::make_shared<Operation>();
  operation->finish(std::move(error));
  return operation;
}

void Operation::finish(std::optional<Error> error) {
  std::vector<std::shared_ptr<Waiter>> waiters;
  {
    const MutexLock lock(mutex_);
    if (done()) return;
    error_ = std::move(error);
    done_.store(true, std::memory_order_release);
    waiters.swap(waiters_);
  }
  for (const auto& waiter : waiters) {
    {
      const MutexLock lock(waiter->mutex);
      waiter->woken = true;
    }
    waiter->wake.notify_one();
  }
}

bool Operation::wait_any(std::span<const OperationPtr> operations, Duration timeout) {
  const auto any_done = [&] { return std::ranges::any_of(operations, &Operation::done); };
  if (any_done()) return true;
  const auto waiter = std::make_shared<Waiter>();
  for (const OperationPtr& operation : operations) {
    const MutexLock lock(operation->mutex_);
    operation->waiters_.push_back(waiter);
  }
  if (!any_done()) {
    const auto deadline = std::chrono::steady_clock::now() + timeout;
    const MutexLock lock(waiter->mutex);
    while (!waiter->woken && waiter->wake.wait_until(waiter->mutex, deadline)) {
    }
  }
  for (const OperationPtr& operation : operations) {
    const MutexLock lock(operation->mutex_);
    std::erase(operation->waiters_, waiter);
  }
  return any_done();
}

}  // namespace terrace
