#include "tiering/store/stored_runs.h"

#include <algorithm>

namespace terrace {

std::vector<StoredRun> stored_runs_of(uint64_t start, const std::vector<Source>& sources, RangeSet unshared) {
  std::vector<StoredRun> runs;
  for (const Source& source : sources) {
    const Span span{start + source.offset, start + source.offset + source.length()};
    if (source.primary.stripe->hot()) unshared.add(span);
    RangeSet coded;
    coded.add(span);
    for (const Span covered : unshared.spans(span)) coded.remove(covered);
    for (const Span part : coded.spans()) {
      const uint64_t position = source.position + (part.from - span.from);
      const bool goes_on = !runs.empty() && runs.back().span.to == part.from &&
                           runs.back().stripe == source.stripe &&
                           runs.back().position + runs.back().span.length() == position;
      goes_on ? void(runs.back().span.to = part.to) : runs.push_back({part, source.stripe, position});
    }
  }
  for (const Span span : unshared.spans()) runs.push_back({span});
  std::ranges::sort(runs, {}, [](const StoredRun& run) { return run.span.from; });
  return runs;
}

}  // namespace terrace
