#include "codec/checksum.h"

#include <isa-l/crc64.h>

namespace terrace {

uint64_t checksum(uint64_t seed, Bytes bytes) { return crc64_ecma_refl(seed, bytes.data(), bytes.size()); }

}  // namespace terrace
