// Aerts, Korst and Verhaegh's methods that need an LP solver, for blocks with two copies.
#pragma once

#include <span>
#include <vector>

#include "tiering/schedule/schedule.h"

namespace terrace::sim {

// For each request, the share to read from its first copy so that the last disk ends soonest, if a
// part of a block cost only that part of a seek.
std::vector<double> solve_relaxation(std::span<const double> busy, std::span<const ReadRequest> requests);

// LP rounding: the finish when every part pays a whole seek.
double rounded_finish(std::span<const double> busy, std::span<const ReadRequest> requests,
                      std::span<const double> shares, double seek_seconds);

// LP matching: each divided block goes whole to one of its disks, and no disk gets two of them. Of
// all such matchings this is the one that ends soonest.
Schedule match_divided_blocks(std::span<const double> busy, std::span<const ReadRequest> requests,
                              std::span<const double> shares);

}  // namespace terrace::sim
