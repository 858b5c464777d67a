#include "tools/terrace/terminal.h"

#include <langinfo.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cwchar>

#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/terrace/command.h"

namespace terrace::cli {
namespace {

constexpr size_t kLineWidth = 80;

struct Glyph {
  size_t bytes = 0;
  size_t columns = 0;
};

// The first character, or colour code.
Glyph first_glyph(std::string_view text) {
  if (text.front() == '\x1b') return {std::min(text.find('m'), text.size() - 1) + 1, 0};
  const size_t bytes = std::max<size_t>(utf8_length(text), 1);
  wchar_t wide = 0;
  std::mbstate_t state{};
  const bool known =
      bytes > 1 && std::mbrtowc(&wide, text.data(), bytes, &state) == bytes && wcwidth(wide) >= 0;
  return {bytes, known ? static_cast<size_t>(wcwidth(wide)) : 1};
}

std::string repeated(std::string_view text, size_t times) {
  std::string all;
  for (size_t i = 0; i < times; ++i) all += text;
  return all;
}

// The words, but a size stays with its unit, and a quoted command stays whole if it fits `width`.
std::vector<std::string> unbroken_pieces(std::string_view text, size_t width) {
  std::vector<std::string> pieces;
  bool in_command = false;
  for (const std::string& word : split(text, ' ')) {
    const bool is_unit = word.size() > 2 && word.substr(1, 2) == "iB";
    if (!pieces.empty() && (is_unit || in_command) && display_width(pieces.back() + word) < width) {
      pieces.back() += " " + word;
    } else {
      pieces.push_back(word);
    }
    in_command = word == "'terrace" || word == "'-o" || (in_command && word.find('\'') == std::string::npos);
  }
  return pieces;
}

double share(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

}  // namespace

bool is_terminal(int descriptor) {
  const char* kind = std::getenv("TERM");
  return isatty(descriptor) != 0 && (kind == nullptr || std::string_view(kind) != "dumb");
}

size_t terminal_width() {
  winsize size{};
  return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col != 0 ? size.ws_col : kLineWidth;
}

size_t terminal_height() {
  winsize size{};
  return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row != 0 ? size.ws_row : SIZE_MAX;
}

std::string paint(std::string_view text, Colour colour) {
  const char* refused = std::getenv("NO_COLOR");
  if (text.empty() || !is_terminal(STDOUT_FILENO) || (refused != nullptr && *refused != '\0'))
    return std::string(text);
  return fmt::format("\x1b[{}m{}\x1b[0m", static_cast<int>(colour), text);
}

size_t display_width(std::string_view text) {
  size_t columns = 0;
  for (; !text.empty(); text.remove_prefix(first_glyph(text).bytes)) columns += first_glyph(text).columns;
  return columns;
}

std::string clip(std::string_view text, size_t width) {
  std::string kept;
  for (size_t columns = 0; !text.empty();) {
    const Glyph glyph = first_glyph(text);
    columns += glyph.columns;
    if (columns <= width || text.front() == '\x1b') kept += text.substr(0, glyph.bytes);
    text.remove_prefix(glyph.bytes);
  }
  return kept;
}

std::string wrap(std::string_view lead, std::string_view text) {
  const size_t indent = display_width(lead);
  const size_t width = std::min(terminal_width(), kLineWidth);
  std::string lines(lead);
  size_t column = indent;
  for (const std::string& word : unbroken_pieces(text, minus(width, indent))) {
    if (column != indent) {
      const bool fits = column + 1 + display_width(word) <= width;
      lines += fits ? " " : "\n" + std::string(indent, ' ');
      column = fits ? column + 1 : indent;
    }
    lines += word;
    column += display_width(word);
  }
  return lines + "\n";
}

std::string field_label(std::string_view label) {
  return label.empty() ? std::string(9, ' ') : fmt::format("{:>7}: ", label);
}

std::string field(std::string_view label, std::string_view text) { return wrap(field_label(label), text); }

std::string bar(uint64_t part, uint64_t whole, size_t width) {
  const bool unicode = std::string_view(nl_langinfo(CODESET)) == "UTF-8";
  const auto rounded = static_cast<size_t>(std::lround(share(part, whole) * static_cast<double>(width)));
  const size_t filled = std::clamp<size_t>(rounded, part != 0 ? 1 : 0, width);
  return paint(repeated(unicode ? "█" : "#", filled), Colour::kCyan) +
         paint(repeated(unicode ? "░" : ".", width - filled), Colour::kDim);
}

std::string percent(uint64_t part, uint64_t whole) {
  return fmt::format("{}%", static_cast<uint64_t>(100 * share(part, whole)));
}

std::string count_of(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string table(const std::vector<Row>& rows, std::string_view alignment) {
  std::vector<size_t> widths(alignment.size());
  for (const Row& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) widths.at(i) = std::max(widths.at(i), display_width(row[i]));
  }
  std::string lines;
  for (const Row& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      if (widths[i] == 0) continue;
      const std::string padding(widths[i] - display_width(row[i]), ' ');
      line += "  " + (alignment[i] == 'r' ? padding + row[i] : row[i] + padding);
    }
    line.erase(line.find_last_not_of(' ') + 1);
    lines += (&row == rows.data() ? paint(line, Colour::kBold) : line) + "\n";
  }
  return lines;
}

std::string text_at(const Json& object, const char* key) {
  return printable(object.at(key).get<std::string>());
}
std::string size_at(const Json& object, const char* key) { return format_size(number_at(object, key)); }
uint64_t number_at(const Json& object, const char* key) { return object.at(key).get<uint64_t>(); }

void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0)
    fail(errno, "cannot write the output: {}", errno_text(errno));
}

void print_json(const Json& value) { print(json_text(value) + "\n"); }

void tell(std::string_view text) {
  // A log or a script is better served by one line.
  const std::string shown = printable(text);
  std::fputs((is_terminal(STDERR_FILENO) ? wrap("terrace: ", shown) : "terrace: " + shown + "\n").c_str(),
             stderr);
}

Json tell_remarks(Json reply) {
  for (const Json& remark : reply.value("remarks", Json::array())) tell(remark.get<std::string>());
  reply.erase("remarks");
  return reply;
}

}  // namespace terrace::cli
