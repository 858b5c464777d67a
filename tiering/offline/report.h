// What `check` found.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace terrace {

enum class ProblemKind : uint8_t {
  kCovered,       // damage that the redundancy covers: a scrub repairs it
  kDataLost,      // the disks that are here cannot give it
  kInconsistent,  // the catalog contradicts itself
};

struct CheckReport {
  // Lines beyond this many, of notes or of one kind of problem, are only counted.
  static constexpr uint64_t kMaxLines = 1000;

  // Each starts with its kind: "damaged: ", "lost: " or "inconsistent: ".
  std::vector<std::string> problems;
  // What a crash or an absent member rightly leaves.
  std::vector<std::string> notes;
  std::array<uint64_t, 3> problems_by_kind{};
  uint64_t unlisted_lines = 0;

  uint64_t inodes = 0;
  uint64_t objects = 0;
  uint64_t extents = 0;
  uint64_t stripes = 0;
  uint64_t stray_files = 0;
  uint64_t verified_bytes = 0;  // of shards

  bool sound() const { return problems.empty(); }
  uint64_t count(ProblemKind kind) const { return problems_by_kind.at(static_cast<size_t>(kind)); }
  void add(ProblemKind kind, const std::string& what);
  void note(const std::string& what);
};

}  // namespace terrace
