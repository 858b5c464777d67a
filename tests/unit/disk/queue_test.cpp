#include "tiering/disk/queue.h"

#include <atomic>
#include <future>
#include <thread>

#include "tests/catch.h"

namespace terrace {
namespace {

class SteppedClock final : public Clock {
 public:
  Duration wall() const override { return steady(); }
  Duration steady() const override { return std::chrono::seconds(seconds); }
  std::atomic<int64_t> seconds = 1;
};

TEST_CASE("a pause of the process does not count as the disk's time", "[threads]") {
  SteppedClock clock;
  DiskQueue queue(Execution::kThreads, clock);
  std::promise<void> begun;
  std::promise<void> may_end;
  const OperationPtr operation = queue.submit(Lane::kRead, 0, [&] {
    begun.set_value();
    may_end.get_future().wait();
  });
  begun.get_future().wait();
  clock.seconds += 3600;
  CHECK(queue.stuck_for() <= std::chrono::seconds(1));
  for (int looks = 0; looks < 60; ++looks) {
    ++clock.seconds;
    queue.stuck_for();
  }
  CHECK(queue.stuck_for() >= std::chrono::seconds(60));
  may_end.set_value();
  CHECK(Operation::wait_any({&operation, 1}, std::chrono::minutes(1)));
}

TEST_CASE("read-ahead goes in the order of the disk, and a newcomer waits for the next sweep", "[threads]") {
  const SystemClock clock;
  DiskQueue queue(Execution::kThreads, clock);
  std::atomic<int> held = 0;
  std::atomic<int> let_go = 0;
  const auto hold = [&] {
    for (const int ticket = ++held; let_go < 3 - ticket;)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  };
  // Both workers are held, and then one does all the rest.
  const OperationPtr first = queue.submit(Lane::kReadAhead, 0, hold, Direction::kRead);
  const OperationPtr second = queue.submit(Lane::kReadAhead, 0, hold, Direction::kRead);
  while (held < 2) std::this_thread::yield();
  std::vector<uint64_t> order;
  std::atomic<bool> done = false;
  std::function<void(uint64_t)> read = [&](uint64_t offset) {
    queue.submit(Lane::kReadAhead, 0,
                 [&, offset] {
                   order.push_back(offset);
                   if (offset == 10) read(11);
                   done = order.size() == 4;
                 },
                 Direction::kRead, {.offset = offset});
  };
  for (const uint64_t offset : {30, 10, 20}) read(offset);
  let_go = 1;
  while (!done) std::this_thread::yield();
  let_go = 2;
  CHECK(order == std::vector<uint64_t>{10, 20, 30, 11});
  for (const OperationPtr& operation : {first, second})
    CHECK(Operation::wait_any({&operation, 1}, std::chrono::seconds(60)));
}

TEST_CASE("on an unused disk a background read starts beside a write, and a second write never does",
          "[threads]") {
  const SystemClock clock;
  DiskQueue queue(Execution::kThreads, clock);
  std::atomic<bool> may_end = false;
  const auto hang = [&] {
    while (!may_end) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  };
  const OperationPtr first = queue.submit(Lane::kBackground, 0, hang);
  const OperationPtr read = queue.submit(
      Lane::kBackground, 0, [] {}, Direction::kRead);
  const OperationPtr second = queue.submit(Lane::kBackground, 0, [] {});
  CHECK(Operation::wait_any({&read, 1}, std::chrono::seconds(60)));
  CHECK_FALSE(Operation::wait_any({&second, 1}, std::chrono::milliseconds(50)));
  may_end = true;
  CHECK(Operation::wait_any({&second, 1}, std::chrono::seconds(60)));
  CHECK(first->succeeded());
}

}  // namespace
}  // namespace terrace
