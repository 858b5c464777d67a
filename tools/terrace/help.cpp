#include "tools/terrace/help.h"

#include "fs/control/mount_options.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

std::string help_entry(std::string_view term, std::string_view meaning) {
  constexpr size_t kTermWidth = 22;
  if (term.size() <= kTermWidth) return wrap(fmt::format("  {:{}}  ", term, kTermWidth), meaning);
  return fmt::format("  {}\n", term) + wrap(std::string(kTermWidth + 4, ' '), meaning);
}

std::string help_heading(std::string_view title) { return "\n" + paint(title, Colour::kBold) + "\n"; }

std::string help_examples(const std::vector<std::string>& examples) {
  return help_heading(examples.size() == 1 ? "Example:" : "Examples:") + "  " + join(examples, "\n  ") + "\n";
}

}  // namespace

std::string usage_line(const Command& command) {
  std::string options;
  std::string operands;
  for (const Parameter& parameter : command.parameters) {
    if (parameter.is_option()) options = " [OPTIONS]";
    if (!parameter.is_option()) operands += " " + parameter.syntax;
  }
  return fmt::format("terrace {}{}{}", command.name, options, operands);
}

std::string command_help(const Command& command) {
  std::string text = fmt::format("Usage: {}\n\n", usage_line(command));
  text += wrap("", command.summary + "." + (command.description.empty() ? "" : " " + command.description));
  text += "\n";
  for (const bool options : {false, true}) {
    for (const Parameter& parameter : command.parameters) {
      if (parameter.is_option() != options) continue;
      text += help_entry(join(split(parameter.syntax, ','), ", "), parameter.help);
    }
  }
  if (command.name == "mount") {
    text += help_heading("Mount options, beside the usual ones:");
    for (const MountOptionHelp& option : mount_option_help())
      text += help_entry(option.syntax, option.meaning);
  }
  return text + help_examples(command.examples);
}

std::string overview_help(const std::string& group) {
  std::string text = fmt::format("Usage: terrace {}COMMAND ...\n", group.empty() ? "" : group + " ");
  if (group.empty()) text += "\n" + wrap("", kPurpose);
  text += help_heading("Commands:");
  std::vector<std::string> examples;
  for (const Command& command : all_commands()) {
    if (!group.empty() && split(command.name, ' ').front() != group) continue;
    text += wrap(fmt::format("  {:18}", command.name), command.summary);
    if (!group.empty() || command.name == "create" || command.name == "mount" || command.name == "status")
      examples.push_back(command.examples.front());
  }
  return text + help_examples(examples) +
         "\n'terrace COMMAND --help' tells more, and so does 'man terrace'.\n";
}

}  // namespace terrace::cli
