#include "tools/terrace/command.h"

#include <algorithm>

#include "fs/control/request.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace::cli {

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> words(1);
  for (const char byte : text) {
    if (byte == separator) {
      words.emplace_back();
    } else {
      words.back().push_back(byte);
    }
  }
  return words;
}

std::string join(const std::vector<std::string>& words, std::string_view separator) {
  std::string joined;
  for (const std::string& word : words) joined.append(&word == words.data() ? "" : separator).append(word);
  return joined;
}

std::vector<std::string> Parameter::flags() const { return split(syntax.substr(0, syntax.find(' ')), ','); }

std::string Parameter::name() const {
  if (is_option()) return flags().back();
  const size_t start = syntax.starts_with('[') ? 1 : 0;
  return syntax.substr(start, syntax.find_first_of("[].", start) - start);
}

std::string Parameter::value() const {
  const size_t space = syntax.find(' ');
  return space == std::string::npos ? "" : syntax.substr(space + 1, syntax.find('.') - space - 1);
}

std::vector<std::string> Parameter::choices() const {
  return syntax.find('|') == std::string::npos ? std::vector<std::string>() : split(value(), '|');
}

std::vector<std::string> Arguments::all(const std::string& name) const {
  return has(name) ? values.at(name) : std::vector<std::string>();
}

std::optional<uint64_t> Arguments::size(const std::string& name) const {
  if (!has(name)) return std::nullopt;
  return as_usage([&] { return parse_size(text(name)); });
}

std::optional<uint64_t> Arguments::number(const std::string& name, uint64_t most) const {
  if (!has(name)) return std::nullopt;
  const std::optional<uint64_t> value = parse_whole_number(text(name));
  if (value && *value <= most) return value;
  throw UsageError(fmt::format("{} must be {}, and not {}", name,
                               most == UINT64_MAX ? "a whole number" : fmt::format("0 to {}", most),
                               quote(text(name))));
}

const Commands& all_commands() {
  static const Commands kAll = [] {
    Commands all;
#define TERRACE_COMMANDS(file) std::ranges::copy(file##_commands(), std::back_inserter(all));
#include "tools/terrace/commands.def"  // NOLINT(readability-duplicate-include)
#undef TERRACE_COMMANDS
    return all;
  }();
  return kAll;
}

}  // namespace terrace::cli
