#include <CLI/CLI.hpp>
#include <algorithm>

#include "fs/control/suggest.h"
#include "tiering/base/text.h"
#include "tools/terrace/command.h"

namespace terrace::cli {
namespace {

// Returns the words that are not options. CLI11 is not given the operands, since it would read a path
// such as "[a,b]" as a list.
std::vector<std::string> take_options(const Command& command, std::vector<std::string> words,
                                      Arguments& arguments) {
  CLI::App app;
  app.set_help_flag();
  app.allow_extras();
  std::vector<std::string> known = {"--help"};
  for (const Parameter& parameter : command.parameters) {
    if (!parameter.is_option()) continue;
    known.push_back(parameter.name());
    const std::string flags = join(parameter.flags(), ",");
    CLI::Option* option = parameter.value().empty() ? app.add_flag(flags)->disable_flag_override()
                                                    : app.add_option(flags)->type_name(parameter.value());
    option->take_all();
  }
  try {
    std::ranges::reverse(words);
    app.parse(words);
  } catch (const CLI::ParseError& error) {
    throw UsageError(printable(error.what()));
  }
  for (const Parameter& parameter : command.parameters) {
    if (!parameter.is_option() || app.count(parameter.name()) == 0) continue;
    const std::vector<std::string>& given = app.get_option(parameter.name())->results();
    const std::vector<std::string> choices = parameter.choices();
    if (given.size() > 1 && !parameter.repeats() && !parameter.value().empty())
      throw UsageError(fmt::format("{} is given more than once", parameter.name()));
    if (!choices.empty() && std::ranges::count(choices, given.back()) == 0) {
      throw UsageError(fmt::format("{} cannot be {}{}", parameter.name(), quote(given.back()),
                                   suggestion(given.back(), choices, "It is one of " + join(choices, ", "))));
    }
    arguments.values[parameter.name()] = given;
  }
  for (const std::string& word : app.remaining()) {
    if (word.size() < 2 || !word.starts_with('-')) continue;
    const std::string flag = word.substr(0, word.find('='));
    throw UsageError(fmt::format("there is no option {}{}", quote(flag),
                                 suggestion(flag, known, "Put -- before a name that starts with -")));
  }
  return app.remaining();
}

}  // namespace

Arguments parse_arguments(const Command& command, std::vector<std::string> words) {
  Arguments arguments;
  const auto mark = std::ranges::find(words, "--");
  std::vector<std::string> operands = take_options(command, {words.begin(), mark}, arguments);
  if (mark != words.end()) operands.insert(operands.end(), mark + 1, words.end());
  auto next = operands.begin();
  for (const Parameter& parameter : command.parameters) {
    if (parameter.is_option() || (next == operands.end() && parameter.syntax.starts_with('['))) continue;
    if (next == operands.end()) throw UsageError(fmt::format("{} is missing", parameter.name()));
    const auto end = parameter.repeats() ? operands.end() : next + 1;
    arguments.values[parameter.name()].assign(next, end);
    next = end;
  }
  if (next != operands.end()) throw UsageError(fmt::format("{} is one word too many", quote(*next)));
  return arguments;
}

}  // namespace terrace::cli
