#include "tiering/store/open_stripes.h"

#include <algorithm>

namespace terrace {

HeldStripe OpenStripes::hold(const OpenStripe& stripe) {
  const MutexLock lock(mutex_);
  held_[stripe.id] = stripe;
  return {stripe, AtExit([this, id = stripe.id] { release(id); })};
}

std::optional<HeldStripe> OpenStripes::take(const Target& target, bool for_small_writes, uint64_t epoch,
                                            const std::set<DiskId>& busy) {
  const MutexLock lock(mutex_);
  std::erase_if(waiting_, [&](const OpenStripe& stripe) { return stripe.epoch != epoch; });
  for (size_t i = waiting_.size(); i-- > 0;) {
    if (waiting_[i].target != target || waiting_[i].for_small_writes != for_small_writes ||
        std::ranges::any_of(waiting_[i].disks, [&](DiskId disk) { return busy.contains(disk); })) {
      continue;
    }
    const OpenStripe& taken = held_[waiting_[i].id] = waiting_[i];
    waiting_.erase(waiting_.begin() + static_cast<ptrdiff_t>(i));
    return HeldStripe{taken, AtExit([this, id = taken.id] { release(id); })};
  }
  return std::nullopt;
}

void OpenStripes::end_appends(StripeId id) {
  const MutexLock lock(mutex_);
  if (const auto found = held_.find(id); found != held_.end()) found->second.max_blocks = 0;
  std::erase_if(waiting_, [&](const OpenStripe& stripe) { return stripe.id == id; });
}

void OpenStripes::release(StripeId id) {
  constexpr size_t kMaxWaiting = 32;
  const MutexLock lock(mutex_);
  auto released = held_.extract(id);
  if (released && released.mapped().max_blocks != 0) waiting_.push_back(std::move(released.mapped()));
  if (waiting_.size() > kMaxWaiting) waiting_.erase(waiting_.begin());
}

bool OpenStripes::close(StripeId id) {
  end_appends(id);
  return !is_held(id);
}

bool OpenStripes::is_held(StripeId id) const {
  const MutexLock lock(mutex_);
  return held_.contains(id);
}

bool OpenStripes::is_waiting(StripeId id) const {
  const MutexLock lock(mutex_);
  return std::ranges::count(waiting_, id, &OpenStripe::id) != 0;
}

bool OpenStripes::holds_any_on(DiskId disk) const {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(
      held_, [&](const auto& entry) { return std::ranges::count(entry.second.disks, disk) != 0; });
}

bool OpenStripes::holds_any_before(uint64_t epoch) const {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(held_, [&](const auto& entry) { return entry.second.epoch < epoch; });
}

}  // namespace terrace
