// What the admin should hear when a change is accepted, and does less than it may seem to.
#pragma once

#include <string>
#include <vector>

#include "tiering/store/space.h"

namespace terrace {

// Whole sentences that are safe to print; none if there is nothing to say.
using Remarks = std::vector<std::string>;

// If the loss of one disk would leave too few labels to mount with.
void remark_on_quorum(const Roster& roster, Remarks& remarks);
// If a value, which has been accepted, was perhaps meant in another unit.
void remark_on_units(const SettingInfo& setting, std::string_view typed, Remarks& remarks);
// If `hot-size` was set above what the tier can take.
void remark_on_hot_size(Space& space, Remarks& remarks);
// One for all those of `disks` whose size limit is above what their filesystem gives them.
void remark_on_size_limits(Space& space, const std::vector<DiskId>& disks, Remarks& remarks);

}  // namespace terrace
