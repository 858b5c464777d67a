// Which members should hold the catalog: one more than the highest redundancy in use, in
// different failure domains, and among those the fastest.
#pragma once

#include <vector>

#include "tiering/disk/members.h"

namespace terrace {

// The members that the replicas should be on, given the `current` ones, which are kept unless
// another is of a faster kind. Fewer than wanted if there are too few. A new one needs `bytes` free.
std::vector<MemberPtr> choose_replicas(const Members& members, const std::vector<MemberPtr>& current,
                                       uint64_t bytes, const std::vector<MemberPtr>& unfit = {});

}  // namespace terrace
