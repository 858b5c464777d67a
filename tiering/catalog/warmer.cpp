#include "tiering/catalog/warmer.h"

#include <algorithm>

namespace terrace {
namespace {

constexpr Duration kWaitingWindow = std::chrono::seconds(1);
// About 40 seeks of a hard disk. One listing of a cold directory takes fewer.
constexpr Duration kMuchWaiting = std::chrono::milliseconds(250);
// After a pass that did not help, the next waits for so many times its length, and then twice as long each
// time.
constexpr int kRestPerPass = 20;
constexpr Duration kLongestRest = std::chrono::hours(1);

}  // namespace

void Warmer::read_run(uint32_t count, Lane lane) {
  // A run stays within one replica's share.
  count = std::min(count, PageReader::kPagesInHomeRun - (next_page_ - 1) % PageReader::kPagesInHomeRun);
  next_page_ =
      pages_.verify(next_page_, count, has_verified_ ? Reading::kInOrder : Reading::kComparing, lane);
  if (next_page_ != 0) return;
  next_page_ = 1;
  has_verified_ = true;
  window_began_ = environment_.clock.steady();
  waited_before_ = pages_.time_spent_fetching();
  pass_took_ = window_began_ - hurried_since_;
  pass_ = pass_ == Pass::kHurried ? Pass::kJustEnded : Pass::kNone;
}

bool Warmer::verify_some() {
  if (has_verified_) return false;
  const TurnLock turn(turn_);
  if (has_verified_) return false;
  const uint32_t count = environment_.tuning.pages_per_operation;
  pass_ == Pass::kHurried ? read_run(2 * count, Lane::kPageRead)
                          : read_run(std::max(count / 2, 1U), Lane::kBackground);
  return true;
}

bool Warmer::are_users_waiting() {
  const Duration now = environment_.clock.steady();
  const Duration waited = pages_.time_spent_fetching();
  const bool much = waited - waited_before_ >= kMuchWaiting;
  if (!much && now - window_began_ < kWaitingWindow) return false;
  window_began_ = now;
  waited_before_ = waited;
  if (pass_ == Pass::kJustEnded) {
    pass_ = Pass::kNone;
    rest_ = much ? std::min(std::max(2 * rest_, kRestPerPass * pass_took_), kLongestRest) : Duration{};
    rest_until_ = now + rest_;
  }
  return much && now >= rest_until_;
}

bool Warmer::warm_some() {
  const TurnLock turn(turn_);
  if (pass_ != Pass::kHurried) {
    if (!are_users_waiting()) return false;
    pass_ = Pass::kHurried;
    hurried_since_ = environment_.clock.steady();
  }
  try {
    read_run(2 * environment_.tuning.pages_per_operation, Lane::kPageRead);
  } catch (const Error&) {
    // Trying a lost page again and again would only slow the users down.
    pass_ = has_verified_ ? Pass::kNone : Pass::kUnhurried;
    rest_until_ = environment_.clock.steady() + std::chrono::minutes(1);
    throw;
  }
  return true;
}

}  // namespace terrace
