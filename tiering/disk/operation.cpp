#include "tiering/disk/operation.h"

#include <algorithm>
#include <condition_variable>
#include <utility>

namespace terrace {

struct Operation::Waiter {
  std::mutex mutex;
  std::condition_variable wake;
  bool woken = false;
};

OperationPtr Operation::ended(std::optional<Error> error) {
  auto operation = std::make_shared<Operation>();
  operation->finish(std::move(error));
  return operation;
}

void Operation::finish(std::optional<Error> error) {
  std::vector<std::shared_ptr<Waiter>> waiters;
  {
    const std::lock_guard lock(mutex_);
    if (done()) return;
    error_ = std::move(error);
    done_.store(true, std::memory_order_release);
    waiters.swap(waiters_);
  }
  for (const auto& waiter : waiters) {
    {
      const std::lock_guard lock(waiter->mutex);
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
    const std::lock_guard lock(operation->mutex_);
    operation->waiters_.push_back(waiter);
  }
  if (!any_done()) {
    std::unique_lock lock(waiter->mutex);
    waiter->wake.wait_for(lock, timeout, [&] { return waiter->woken; });
  }
  for (const OperationPtr& operation : operations) {
    const std::lock_guard lock(operation->mutex_);
    std::erase(operation->waiters_, waiter);
  }
  return any_done();
}

}  // namespace terrace
