// The offline verifier. It changes nothing, and its memory does not grow with the pool.
#pragma once

#include <functional>

#include "tiering/disk/discovery.h"
#include "tiering/offline/report.h"

namespace terrace {

struct CheckOptions {
  bool read_data = false;  // also verify every live block, parity against data, and the salvage copies
  std::function<void(uint64_t done_bytes, uint64_t total_bytes)> progress;
};

// Damage of any kind is reported, not thrown. Throws ENOTSUP for a catalog of a later release, and the
// host's own error if that kept anything from being read.
CheckReport check_pool(const Environment& environment, Discovery discovery, const CheckOptions& options);

}  // namespace terrace
