#include "tiering/disk/queue.h"

#include <algorithm>
#include <array>
#include <deque>
#include <list>
#include <system_error>
#include <thread>
#include <utility>

#include "tiering/base/invariant.h"
#include "tiering/base/mutex.h"

namespace terrace {

using std::chrono::milliseconds;

namespace {

// Background work has commits too, and a probe is expected to take no time.
bool is_for_users(Lane lane, double expected_seconds) {
  return lane != Lane::kBackground && lane != Lane::kCatalog && expected_seconds != 0;
}

}  // namespace

struct DiskQueue::State {
  struct Item {
    OperationPtr operation;
    std::function<void()> work;
    double expected_seconds = 0;
    Direction direction{};
    DiskPlace place;
  };
  struct Running {
    OperationPtr operation;
    Lane lane{};
    double expected_seconds = 0;
    Duration since{};  // in watched time
    Direction direction{};
  };
  struct LaneState {
    std::deque<Item> waiting;
    Condition wake;
    size_t workers = 0;
    size_t idle = 0;
    size_t left_in_sweep = 0;
  };

  State(Execution how, const Clock& time) : execution(how), clock(time) {}
  LaneState& of(Lane lane) { return lanes.at(static_cast<size_t>(lane)); }
  static std::optional<Error> run(const std::function<void()>& work);
  static void go_on_with_sweep(LaneState& lane);
  void serve(Lane lane);
  bool is_unused() REQUIRES(mutex) { return clock.steady() - last_read_or_write >= std::chrono::seconds(1); }
  bool may_start(Lane lane) REQUIRES(mutex);
  void give_way() REQUIRES(mutex);
  Duration watched_time() REQUIRES(mutex);
  bool start_worker(const std::shared_ptr<State>& self, Lane lane) REQUIRES(mutex);

  const Execution execution;
  const Clock& clock;
  Mutex mutex;
  std::array<LaneState, static_cast<size_t>(Lane::kBackground) + 1> lanes;  // `mutex` guards these too
  std::list<Running> running GUARDED_BY(mutex);
  std::vector<std::thread> threads GUARDED_BY(mutex);
  Condition worker_left;
  size_t workers GUARDED_BY(mutex) = 0;
  double queued_seconds GUARDED_BY(mutex) = 0;
  size_t user_operations GUARDED_BY(mutex) = 0;  // queued or running
  Duration last_user_operation GUARDED_BY(mutex){};
  Duration last_read_or_write GUARDED_BY(mutex){};  // that is_for_users()
  Duration last_background_took GUARDED_BY(mutex){};
  Duration last_look GUARDED_BY(mutex){};
  Duration watched GUARDED_BY(mutex){};
  bool stopped GUARDED_BY(mutex) = false;
};

std::optional<Error> DiskQueue::State::run(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return Error(ENOMEM, "the process is out of memory");
  } catch (const std::exception& error) {
    return Error(EIO, error.what());
  }
}

// A clock that stands still while the process does: time for which we were stopped, frozen or swapped out
// is not the disk's. Whoever waits for a disk looks at it several times a second, so a longer gap between
// two looks was a pause.
Duration DiskQueue::State::watched_time() {
  constexpr Duration kLongestGap = std::chrono::seconds(1);
  const Duration now = clock.steady();
  return watched += std::min(now - std::exchange(last_look, now), kLongestGap);
}

// False if the host has no thread to give.
bool DiskQueue::State::start_worker(const std::shared_ptr<State>& self, Lane lane) {
  try {
    threads.emplace_back([self, lane] { self->serve(lane); });
  } catch (const std::system_error&) {
    return false;
  }
  ++of(lane).workers;
  ++of(lane).idle;
  ++workers;
  return true;
}

// A disk stands still between two operations, for about a tenth of its time. So read-ahead keeps a second
// one waiting in the disk, and so does background work while no user needs it.
bool DiskQueue::State::may_start(Lane lane) {
  const std::deque<Item>& waiting = of(lane).waiting;
  if (waiting.empty()) return false;
  const auto ahead =
      lane == Lane::kBackground ? std::ranges::find(running, lane, &Running::lane) : running.end();
  if (ahead == running.end()) return true;
  return (ahead->direction == Direction::kRead || waiting.front().direction == Direction::kRead) &&
         user_operations == 0 && is_unused();
}

void DiskQueue::State::give_way() {
  // A reader that has just been served is likely to ask again at once.
  constexpr Duration kAnticipation = milliseconds(2);
  const Duration longest = std::min<Duration>(4 * last_background_took, milliseconds(200));
  const auto deadline = std::chrono::steady_clock::now() + longest;
  while (!stopped && (user_operations > 0 || clock.steady() - last_user_operation < kAnticipation)) {
    const auto now = std::chrono::steady_clock::now();
    if (now >= deadline) return;
    of(Lane::kBackground).wake.wait_until(mutex, std::min(deadline, now + kAnticipation));
  }
}

void DiskQueue::State::go_on_with_sweep(LaneState& lane) {
  if (lane.left_in_sweep == 0) {
    std::ranges::stable_sort(lane.waiting, {}, &Item::place);
    lane.left_in_sweep = lane.waiting.size();
  }
  --lane.left_in_sweep;
}

void DiskQueue::State::serve(Lane lane) {
  const bool background = lane == Lane::kBackground;
  LaneState& mine = of(lane);
  MutexLock lock(mutex);
  while (true) {
    while (!stopped && !may_start(lane)) mine.wake.wait(mutex);
    if (background) give_way();
    if (stopped) break;
    if (!may_start(lane)) continue;
    if (lane == Lane::kReadAhead) go_on_with_sweep(mine);
    Item item = std::move(mine.waiting.front());
    mine.waiting.pop_front();
    --mine.idle;
    if (!background) queued_seconds -= item.expected_seconds;
    const auto entry = running.insert(
        running.end(), {item.operation, lane, item.expected_seconds, watched_time(), item.direction});
    if (background && may_start(lane)) mine.wake.notify_one();
    lock.unlock();
    std::optional<Error> error = run(item.work);
    item.work = nullptr;
    lock.lock();
    if (stopped) break;  // the clock may be gone
    if (background) {
      last_background_took = watched_time() - entry->since;
    } else {
      --user_operations;
      last_user_operation = clock.steady();
      if (is_for_users(lane, item.expected_seconds)) last_read_or_write = last_user_operation;
    }
    running.erase(entry);
    ++mine.idle;
    lock.unlock();
    item.operation->finish(std::move(error));
    lock.lock();
  }
  --workers;
  worker_left.notify_all();
}

DiskQueue::DiskQueue(Execution execution, const Clock& clock)
    : state_(std::make_shared<State>(execution, clock)) {}

OperationPtr DiskQueue::submit(Lane lane, double expected_seconds, std::function<void()> work,
                               Direction direction, DiskPlace place) {
  const size_t most_workers = lane == Lane::kRead ? 8 : keeps_one_waiting(lane) ? 2 : 1;
  WaitingBan::ensure_absent("use a disk");
  auto operation = std::make_shared<Operation>();
  if (state_->execution == Execution::kInline) {
    if (is_for_users(lane, expected_seconds)) note_user();
    operation->finish(State::run(work));
    return operation;
  }
  State::LaneState& mine = state_->of(lane);
  {
    MutexLock lock(state_->mutex);
    if (state_->stopped) {
      operation->finish(Error(EIO, "the disk has been closed"));
      return operation;
    }
    const bool wants_worker = mine.idle <= mine.waiting.size() && mine.workers < most_workers;
    if (wants_worker && !state_->start_worker(state_, lane) && mine.workers == 0) {
      lock.unlock();
      // Reads have no order to keep, so the caller can make its own.
      operation->finish(lane == Lane::kRead || lane == Lane::kPageRead

                            ? State::run(work)
                            : Error(EAGAIN, "cannot start a thread: the host limits processes or memory"));
      return operation;
    }
    mine.waiting.push_back({operation, std::move(work), expected_seconds, direction, place});
    if (lane != Lane::kBackground) {
      state_->queued_seconds += expected_seconds;
      ++state_->user_operations;
    }
  }
  mine.wake.notify_one();
  return operation;
}

double DiskQueue::busy_seconds(bool counts_overdue) const {
  const MutexLock lock(state_->mutex);
  if (state_->user_operations == 0 && state_->running.empty()) return 0;
  const Duration now = state_->watched_time();
  double seconds = std::max(state_->queued_seconds, 0.0);
  for (const State::Running& entry : state_->running) {
    seconds += std::max(entry.expected_seconds, counts_overdue ? seconds_of(now - entry.since) : 0);
  }
  return seconds;
}

bool DiskQueue::is_unused() const {
  const MutexLock lock(state_->mutex);
  return state_->is_unused();
}

void DiskQueue::note_user() {
  const MutexLock lock(state_->mutex);
  state_->last_read_or_write = state_->last_user_operation = state_->clock.steady();
}

Duration DiskQueue::stuck_for() const {
  const MutexLock lock(state_->mutex);
  return state_->running.empty() ? Duration{} : state_->watched_time() - state_->running.front().since;
}

void DiskQueue::abandon(const Error& reason) {
  std::vector<State::Item> dropped;
  {
    const MutexLock lock(state_->mutex);
    for (State::LaneState& lane : state_->lanes) {
      if (&lane != &state_->of(Lane::kBackground)) state_->user_operations -= lane.waiting.size();
      std::ranges::move(lane.waiting, std::back_inserter(dropped));
      lane.waiting.clear();
      lane.left_in_sweep = 0;
    }
    state_->queued_seconds = 0;
    for (const State::Running& entry : state_->running) dropped.push_back({entry.operation});
  }
  for (const State::Item& item : dropped) item.operation->finish(reason);
}

void DiskQueue::stop() {
  std::vector<std::thread> threads;
  bool all_left = false;
  {
    const MutexLock lock(state_->mutex);
    if (std::exchange(state_->stopped, true)) return;
    for (State::LaneState& lane : state_->lanes) lane.wake.notify_all();
    const auto deadline = std::chrono::steady_clock::now() + milliseconds(2000);
    while (state_->workers != 0 && state_->worker_left.wait_until(state_->mutex, deadline)) {
    }
    all_left = state_->workers == 0;
    threads.swap(state_->threads);
  }
  abandon(Error(EIO, "the disk has been closed"));
  for (std::thread& thread : threads) all_left ? thread.join() : thread.detach();
}

}  // namespace terrace
