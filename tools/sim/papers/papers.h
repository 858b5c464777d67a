// Checks the papers' claims with the daemon's own placement, policy and scheduling code.
#pragma once

#include <cstdint>
#include <ostream>
#include <string>
#include <vector>

namespace terrace::sim {

struct PapersOptions {
  std::vector<std::string> only;  // from paper_names(); all if empty
  bool short_form = false;
  uint64_t seed = 1;
  std::string plot_directory;  // no plots if empty
};

std::vector<std::string> paper_names();

// Prints a table for each paper. False if a claim is missed.
bool check_papers(const PapersOptions& options, std::ostream& out);

}  // namespace terrace::sim
