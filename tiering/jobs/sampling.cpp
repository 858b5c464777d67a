#include "tiering/jobs/sampling.h"

#include <algorithm>
#include <array>

namespace terrace {

bool is_worth_compressing(const Members& members, StripeReader& reader, const Source& source) {
  // Shorter runs are read with their neighbours, at less cost than a seek for each.
  constexpr uint32_t kLeastSampledBytes = 256 * kKiB;
  constexpr uint32_t kSampleBytes = 16 * kKiB;
  if (source.length() < kLeastSampledBytes) return true;
  const AlignedBuffer memory(2 * size_t{kSampleBytes});
  std::vector<SourceRead> reads;
  for (const uint32_t quarter : {1, 3}) {
    Source rest = source;
    rest.split_off(source.length() / 4 * quarter);
    reads.push_back(
        {rest.split_off(kSampleBytes), memory.bytes().subspan(reads.size() * kSampleBytes, kSampleBytes)});
  }
  read_sources(members, reader, reads, Lane::kBackground);
  return std::ranges::any_of(reads, [](const SourceRead& read) {
    return read.failed || seems_compressible(std::array<Bytes, 1>{read.to});
  });
}

}  // namespace terrace
