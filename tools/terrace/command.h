// A subcommand, described once: its parser, --help, the man page and completion all come from this.
//
// To add one, write NAME.cpp with a function `Commands NAME_commands()` (sync.cpp is the shortest
// example), and add its line to commands.def.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/base/error.h"

namespace terrace::cli {

constexpr int kExitSuccess = 0;
constexpr int kExitFailure = 1;
constexpr int kExitUsage = 2;
constexpr int kExitDegraded = 3;
constexpr int kExitDamaged = 4;

// Ends the program with kExitUsage. Any other exception ends it with kExitFailure.
class UsageError : public Error {
 public:
  explicit UsageError(const std::string& message) : Error(EINVAL, message) {}
};

// Runs a parser of something that the user typed, and makes its Error a UsageError.
template <typename Parse>
auto as_usage(const Parse& parse) {
  try {
    return parse();
  } catch (const Error& error) {
    throw UsageError(error.what());
  }
}

struct Parameter {
  // As a usage line shows it. Options: "--json", "--size SIZE", "--pin hot|cold", "-o,--options LIST",
  // and "--hot DISK..." if it may be repeated. Operands: "MOUNT", "[KEY]", "DISK...".
  std::string syntax;
  std::string help;

  bool is_option() const { return syntax.starts_with('-'); }
  bool repeats() const { return syntax.ends_with("..."); }
  std::vector<std::string> flags() const;    // "-o", "--options"
  std::string name() const;                  // the key in Arguments: "--options", "KEY", "DISK"
  std::string value() const;                 // "SIZE"; empty for a flag or an operand
  std::vector<std::string> choices() const;  // "hot", "cold"; empty if any value will do
};

// What was typed, by Parameter::name(). The parsers throw UsageError.
struct Arguments {
  std::map<std::string, std::vector<std::string>> values;

  bool has(const std::string& name) const { return values.contains(name); }
  const std::string& text(const std::string& name) const { return values.at(name).back(); }
  std::vector<std::string> all(const std::string& name) const;
  std::optional<uint64_t> size(const std::string& name) const;
  std::optional<uint64_t> number(const std::string& name, uint64_t most = UINT64_MAX) const;
};

struct Command {
  std::string name;         // "status", or "disk add"
  std::string summary;      // at most 60 characters, with no full stop
  std::string description;  // whole sentences; may be empty
  std::vector<Parameter> parameters;
  std::vector<std::string> examples;
  std::function<int(const Arguments&)> run;  // returns the exit status
};
using Commands = std::vector<Command>;

#define TERRACE_COMMANDS(file) Commands file##_commands();
#include "tools/terrace/commands.def"
#undef TERRACE_COMMANDS

const Commands& all_commands();
// `words` come after the command's name.
Arguments parse_arguments(const Command& command, std::vector<std::string> words);

inline Parameter json_flag() { return {"--json", "Print JSON"}; }
inline Parameter mount_operand() { return {"MOUNT", "The mount point, or any path under it"}; }

std::vector<std::string> split(std::string_view text, char separator);
std::string join(const std::vector<std::string>& words, std::string_view separator);

}  // namespace terrace::cli
