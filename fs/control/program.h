// Runs another program, never through a shell.
#pragma once

#include <atomic>
#include <map>
#include <string>
#include <vector>

#include "tiering/base/clock.h"

namespace terrace {

struct ProgramResult {
  bool succeeded = false;
  std::string output;  // the start of what it wrote, or else how it ended
};

// `variables` are added to our environment. It is killed after `limit`, or a few seconds after
// `hurry` is set. Throws if it cannot be started.
ProgramResult run_program(std::vector<std::string> words, const std::map<std::string, std::string>& variables,
                          Duration limit, const std::atomic<bool>* hurry = nullptr,
                          size_t most_output = 1024);

}  // namespace terrace
