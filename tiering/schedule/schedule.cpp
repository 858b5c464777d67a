#include "tiering/schedule/schedule.h"

#include <algorithm>
#include <utility>

#include "tiering/schedule/assignment.h"

namespace terrace {
namespace {

bool all_take_equal_time(std::span<const ReadRequest> requests) {
  const ReadOption* first = nullptr;
  for (const ReadRequest& request : requests) {
    for (const ReadOption& option : request.options) {
      if (first == nullptr) first = &option;
      if (option.seconds != first->seconds) return false;
    }
  }
  return true;
}

Assignment reselected(Assignment assignment) {
  assignment.select();
  assignment.select();
  return assignment;
}

// Moves reads back to earlier options as far as the batch ends no later. Among plain copies there is
// no decoding to save, so those move only to a copy that is as quick.
void prefer_earlier_options(Assignment& assignment) {
  const double limit = assignment.finish() + kSameSeconds;
  for (bool moved = true; moved;) {
    moved = false;
    for (size_t r = 0; r < assignment.requests().size(); ++r) {
      const ReadRequest& request = assignment.requests()[r];
      for (OptionSet rest = assignment.passed_over(r); rest != 0; rest &= rest - 1) {
        const uint32_t early = lowest_option(rest);
        if (assignment.chosen(r) < option_bit(early)) break;
        const auto late = static_cast<uint32_t>(63 - std::countl_zero(assignment.chosen(r)));
        const ReadOption& option = request.options[early];
        if (assignment.load(option.disk) + option.seconds > limit) continue;
        if (request.needed == 1 && option.seconds > request.options[late].seconds) continue;
        assignment.exchange(r, late, early);
        moved = true;
      }
    }
  }
}

}  // namespace

Schedule schedule_in_order(std::span<const double> busy, std::span<const ReadRequest> requests) {
  Assignment assignment(busy, requests);
  assignment.select();
  Schedule schedule = assignment.schedule();
  std::vector<double> load(busy.begin(), busy.end());
  for (size_t r = 0; r < requests.size(); ++r) {
    const std::vector<ReadOption>& options = requests[r].options;
    for (const uint32_t i : schedule[r]) load[options[i].disk] += options[i].seconds;
    std::ranges::sort(schedule[r], {}, [&](uint32_t i) { return std::pair(load[options[i].disk], i); });
  }
  return schedule;
}

Schedule schedule_reselected(std::span<const double> busy, std::span<const ReadRequest> requests) {
  return reselected({busy, requests}).schedule();
}

Schedule schedule_max_flow(std::span<const double> busy, std::span<const ReadRequest> requests) {
  Assignment assignment = reselected({busy, requests});
  augment(assignment, SIZE_MAX);
  return assignment.schedule();
}

Schedule schedule_batch(std::span<const double> busy, std::span<const ReadRequest> requests) {
  Assignment plain(busy, requests);
  Assignment best = reselected(plain);
  if (all_take_equal_time(requests)) {
    augment(best, SIZE_MAX);
  } else if (requests.size() > 1) {
    Assignment priced = plain;
    choose_by_prices(priced);
    priced.select();
    if (priced.finish() < best.finish()) best = std::move(priced);
    augment(best, 2 * busy.size());
  }
  for (size_t r = 0; r < requests.size(); ++r) plain.choose(r, first_options(requests[r].needed));
  if (plain.finish() <= best.finish() + kSameSeconds) return plain.schedule();
  prefer_earlier_options(best);
  return best.schedule();
}

double finish_time(std::span<const double> busy, std::span<const ReadRequest> requests,
                   const Schedule& schedule) {
  std::vector<double> load(busy.begin(), busy.end());
  double finish = 0;
  for (size_t r = 0; r < requests.size(); ++r) {
    for (const uint32_t i : schedule[r]) {
      const ReadOption& option = requests[r].options[i];
      finish = std::max(finish, load[option.disk] += option.seconds);
    }
  }
  return finish;
}

}  // namespace terrace
