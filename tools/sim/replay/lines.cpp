#include "tools/sim/replay/lines.h"

#include <algorithm>
#include <cctype>

#include "tiering/base/error.h"
#include "tiering/base/units.h"

namespace terrace::sim {
namespace {

constexpr size_t kChunkBytes = 64 * kKiB;

// Also drops the no-break spaces that web pages and spreadsheets leave.
std::string_view trimmed(std::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view blank : {" ", "\t", "\xc2\xa0"}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

// Moves the quoted text at the start of `line` to `field`.
bool take_quoted(std::string_view& line, std::string& field) {
  do {
    const size_t close = line.find('"', 1);
    if (close == std::string_view::npos) return false;
    field += line.substr(1, close - 1);
    line.remove_prefix(close + 1);
    if (line.starts_with('"')) field += '"';
  } while (line.starts_with('"'));
  field = std::string(trimmed(field));
  return true;
}

}  // namespace

void LineReader::detect_encoding() {
  const bool little = raw_.starts_with("\xff\xfe") || (raw_.size() > 1 && raw_[0] != 0 && raw_[1] == 0);
  const bool big = raw_.starts_with("\xfe\xff") || (raw_.size() > 1 && raw_[0] == 0 && raw_[1] != 0);
  if (!little && !big) return;
  iconv_t decoder = iconv_open("UTF-8", little ? "UTF-16LE" : "UTF-16BE");
  if (reinterpret_cast<intptr_t>(decoder) == -1) fail_errno("decode", "UTF-16");
  decoder_.reset(decoder);
}

void LineReader::decode() {
  std::string decoded(2 * raw_.size(), '\0');
  char* from = raw_.data();
  char* to = decoded.data();
  size_t from_left = raw_.size();
  size_t to_left = decoded.size();
  // A character that the chunk cuts in two waits for the next chunk.
  if (iconv(decoder_.get(), &from, &from_left, &to, &to_left) == SIZE_MAX &&
      (errno != EINVAL || input_.eof())) {
    fail(EINVAL, "the text is damaged UTF-16: save it again as UTF-8");
  }
  text_.append(decoded.data(), to);
  raw_.erase(0, raw_.size() - from_left);
}

bool LineReader::refill() {
  if (input_.eof()) return false;
  text_.erase(0, position_);
  position_ = 0;
  if (text_.size() > kMiB) fail(EINVAL, "a line is longer than 1 MiB, so this is no trace");
  const size_t kept = raw_.size();
  raw_.resize(kept + kChunkBytes);
  input_.read(&raw_[kept], kChunkBytes);
  if (input_.fail() && !input_.eof()) fail(EIO, "cannot read it: {}", errno_text(errno));
  raw_.resize(kept + input_.gcount());
  if (!started_) detect_encoding();
  started_ = true;
  if (decoder_) {
    decode();
  } else {
    text_ += raw_;
    raw_.clear();
  }
  return true;
}

std::optional<std::string_view> LineReader::next() {
  ++number_;
  if (after_return_ && position_ == text_.size()) refill();
  if (after_return_ && position_ < text_.size() && text_[position_] == '\n') ++position_;
  std::string_view rest;
  size_t length = 0;
  for (bool more = true;; more = refill()) {
    rest = std::string_view(text_).substr(position_);
    length =
        std::ranges::find_if(rest, [](char byte) { return byte == '\n' || byte == '\r'; }) - rest.begin();
    if (length < rest.size() || !more) break;
  }
  if (rest.empty()) return std::nullopt;
  after_return_ = length < rest.size() && rest[length] == '\r';
  position_ += std::min(length + 1, rest.size());
  std::string_view line = rest.substr(0, length);
  if (line.find('\0') != std::string_view::npos) {
    fail(EINVAL, "this is not text: unpack a compressed trace, or save a spreadsheet as CSV");
  }
  // On any line, because files get joined.
  while (line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
  return line;
}

bool split_fields(std::string_view line, char separator, std::vector<std::string>& fields) {
  fields.clear();
  while (!line.empty()) {
    while (line.starts_with(' ')) line.remove_prefix(1);
    std::string& field = fields.emplace_back();
    if (line.starts_with('"') && !take_quoted(line, field)) return false;
    const size_t end = separator == ' ' ? line.find_first_of(" \t") : line.find(separator);
    field += trimmed(line.substr(0, end));
    line.remove_prefix(end == std::string_view::npos ? line.size() : end + 1);
    if (separator == ' ' && field.empty()) fields.pop_back();
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
  return true;
}

std::string simplified(std::string_view word) {
  std::string simple;
  for (const char byte : word) {
    const auto code = static_cast<uint8_t>(byte);
    if (std::isalnum(code) != 0) simple += static_cast<char>(std::tolower(code));
  }
  return simple;
}

}  // namespace terrace::sim
