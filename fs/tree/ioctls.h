// The ioctl that a file of a pool knows, beside those of chattr(1).
#pragma once

#include <sys/ioctl.h>

namespace terrace {

// See Tree::expect_cold_writes(). It holds until that descriptor is closed.
constexpr unsigned kExpectColdWritesIoctl = _IO(0xE7, 1);

}  // namespace terrace
