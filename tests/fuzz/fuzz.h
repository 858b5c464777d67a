// Each target parses its input twice: as it is, and with the checksums made right, so that the
// fuzzer reaches what lies behind them.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size);

namespace terrace::fuzz {

inline void require(bool holds, const char* what) {
  if (holds) return;
  static_cast<void>(std::fputs(what, stderr));
  std::abort();
}

}  // namespace terrace::fuzz
