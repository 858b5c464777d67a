#include "tiering/offline/report.h"

namespace terrace {

void CheckReport::add(ProblemKind kind, const std::string& what) {
  constexpr std::array kPrefixes = {"damaged: ", "lost: ", "inconsistent: "};
  const auto index = static_cast<size_t>(kind);
  if (++problems_by_kind.at(index) > kMaxLines) {
    ++unlisted_lines;
  } else {
    problems.push_back(kPrefixes.at(index) + what);
  }
}

void CheckReport::note(const std::string& what) {
  if (notes.size() >= kMaxLines) {
    ++unlisted_lines;
  } else {
    notes.push_back(what);
  }
}

}  // namespace terrace
