#include "tiering/base/random.h"

#include <random>

namespace terrace {

uint64_t system_seed() {
  std::random_device device;
  return (uint64_t{device()} << 32) | device();
}

}  // namespace terrace
