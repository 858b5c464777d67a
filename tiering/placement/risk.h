// An estimate of the yearly chance that disk failures destroy data. It assumes that:
//
// - each failure domain fails whole, on its own, at a constant rate;
// - the pool is full, so a failed domain's share of every usable level must be rebuilt;
// - a domain is down from its failure until its rebuild ends, and rebuilds do not slow each other;
// - any m + 1 domains share a stripe, so data is lost as soon as that many are down together.
//
// It leaves out unreadable sectors, failures with a common cause, bugs and mistakes.
#pragma once

#include <chrono>
#include <cstdint>
#include <span>

#include "tiering/base/clock.h"
#include "tiering/placement/levels.h"

namespace terrace {

struct FailureModel {
  double yearly_failure_rate = 0.02;        // failures per domain and year of running
  double rebuild_bytes_per_second = 100e6;  // of the failed domain's contents
  Duration delay = std::chrono::hours(24);  // from a failure to the start of its rebuild
};

struct LossEstimate {
  double yearly_chance = 0;  // from 0 to 1
  Duration longest_rebuild{};
};

// `levels` come from cut_levels(). Throws EINVAL if no level is wide enough for `parity`, or if the
// model's figures are out of range.
LossEstimate estimate_loss(std::span<const Level> levels, uint32_t parity, const FailureModel& model = {});

}  // namespace terrace
