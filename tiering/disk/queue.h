// One disk's queues and workers, so that a slow disk delays only its own requests.
#pragma once

#include <compare>
#include <cstdint>
#include <functional>
#include <memory>

#include "tiering/base/clock.h"
#include "tiering/base/execution.h"
#include "tiering/disk/operation.h"

namespace terrace {

// Work in one lane never waits for another lane's. Only kRead has many workers. In the other lanes but
// kReadAhead, work starts in order, and no write starts before the one ahead of it has ended.
enum class Lane {
  kRead,        // a user waits for it
  kReadAhead,   // in sweeps over the disk. What comes during a sweep waits for the next
  kPageRead,    // of the catalog. In order, so that single pages do not break up a long read
  kSmallWrite,  // an fsync waits for it
  kWrite,
  kCatalog,     // commits and labels
  kBackground,  // gives way to all the others, but keeps a fifth of the disk's time
};

// Whether an operation may wait inside the disk for the one ahead of it.
constexpr bool keeps_one_waiting(Lane lane) { return lane == Lane::kReadAhead || lane == Lane::kBackground; }

enum class Direction { kRead, kWrite };

// Where on its disk a request lies, as far as that is known.
struct DiskPlace {
  double file = 0;  // from 0 at the start of the disk to 1 at its end. More if it is not known
  uint64_t offset = 0;
  auto operator<=>(const DiskPlace&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};

class DiskQueue {
 public:
  DiskQueue(Execution execution, const Clock& clock);
  DiskQueue(const DiskQueue&) = delete;
  DiskQueue& operator=(const DiskQueue&) = delete;
  ~DiskQueue() { stop(); }

  // `work` may throw, and must own all that it touches: it can outlive its caller and this queue.
  OperationPtr submit(Lane lane, double expected_seconds, std::function<void()> work,
                      Direction direction = Direction::kWrite, DiskPlace place = {});
  // How long users' work on this disk is expected to last, with or without what is overdue.
  double busy_seconds(bool counts_overdue = true) const;
  // Whether users have left it alone for the last second.
  bool is_unused() const;
  // For a user's request that went past the queue, so that background work gives way to it too.
  void note_user();
  // For how long the oldest running operation has run, less any pause of this process. Ask at least once a
  // second while waiting.
  Duration stuck_for() const;
  // Fails all that is queued or running.
  void abandon(const Error& reason);
  // Abandons all work and ends the workers. One that hangs in a call is left behind.
  void stop();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace terrace
