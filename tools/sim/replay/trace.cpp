#include "tools/sim/replay/trace.h"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/sim/replay/columns.h"
#include "tools/sim/replay/lines.h"

namespace terrace::sim {
namespace {

// "4096.0" is a spreadsheet's 4096, but "4.000" may be 4 or 4000.
uint64_t whole_number(std::string_view field, std::string_view what, uint64_t limit) {
  uint64_t value = 0;
  const std::string_view digits = field.substr(field.starts_with('+') ? 1 : 0);
  const auto parsed = std::from_chars(digits.data(), digits.data() + digits.size(), value);
  const std::string_view rest = digits.substr(parsed.ptr - digits.data());
  if (parsed.ec == std::errc::invalid_argument || !(rest.empty() || rest == ".0" || rest == ".00")) {
    fail(EINVAL, "cannot read the {} {}: write a whole number, in plain digits", what, quote(field));
  }
  if (parsed.ec != std::errc() || value > limit) fail(EINVAL, "the {} {} is too large", what, quote(field));
  return value;
}

uint64_t request_length(std::string_view field) {
  // A spreadsheet's 2.8E+05 is near enough for a size, though not for an offset.
  if (field.find("E+") != std::string_view::npos || field.find("e+") != std::string_view::npos) {
    double bytes = 0;
    const auto parsed = std::from_chars(field.data(), field.data() + field.size(), bytes);
    if (parsed.ec == std::errc() && parsed.ptr == field.data() + field.size() && bytes >= 0 &&
        bytes <= kTiB) {
      return static_cast<uint64_t>(std::llround(bytes));
    }
  }
  const bool has_unit = !field.empty() && std::isalpha(static_cast<uint8_t>(field.back())) != 0;
  const uint64_t length = has_unit ? parse_size(field) : whole_number(field, "size", UINT64_MAX);
  if (length > kTiB) fail(EINVAL, "the size {} is too large: the limit is 1 TiB", quote(field));
  return length;
}

constexpr uint64_t kMaxOffset = uint64_t{1} << 63;
constexpr uint64_t kSectorBytes = 512;

class TraceParser {
 public:
  // Null for a line that holds no request.
  const TraceRequest* parse(std::string_view line, uint64_t number) {
    line_number_ = number;
    if (line.find_first_not_of(" \t,;|\"\x1a") == std::string_view::npos) return nullptr;
    if (fio_version_ != 0) return parse_fio(line);
    if (columns_) return parse_row(line, *columns_);
    return parse_preamble(line);
  }
  // The line that the last error is about.
  uint64_t line_number() const { return line_number_; }
  bool knows_layout() const { return columns_ || fio_version_ != 0; }

 private:
  bool take_fio_header(std::string_view line) {
    const std::string words = simplified(line);
    if (words != "fioversion2iolog" && words != "fioversion3iolog") return false;
    fio_version_ = words == "fioversion2iolog" ? 2 : 3;
    return true;
  }

  const TraceRequest* parse_preamble(std::string_view line) {
    if (take_fio_header(line)) return nullptr;
    columns_ = find_columns(line);
    if (!columns_) {
      constexpr size_t kMaxTitleLines = 100;
      if (titles_.size() == kMaxTitleLines) fail(EINVAL, "none of the lines so far is a header or a request");
      titles_.emplace_back(line_number_, line);
      return nullptr;
    }
    if (!columns_->header.empty()) return nullptr;
    // With no header, what looked like a title may be a bad first row.
    const uint64_t number = line_number_;
    for (const auto& [title_number, title] : titles_) {
      line_number_ = title_number;
      if (!split_fields(title, columns_->separator, fields_) || fields_.size() > 1)
        parse_row(title, *columns_);
    }
    line_number_ = number;
    return parse_row(line, *columns_);
  }

  const TraceRequest* parse_row(std::string_view line, const Columns& columns) {
    if (!split_fields(line, columns.separator, fields_)) fail(EINVAL, "a quote is not closed");
    if (fields_.empty() || fields_ == columns.header) return nullptr;
    const size_t found = fields_.size();
    fields_.resize(std::max(found, columns.count));
    const auto field = [&](std::optional<size_t> column) -> std::string_view {
      return column ? std::string_view(fields_[*column]) : "";
    };
    const std::optional<bool> write = is_write(field(columns.operation));
    if (!write && line.starts_with('#')) return nullptr;
    const size_t last =
        std::max({columns.operation, columns.size, columns.object, columns.offset, columns.sector}).value();
    if (found > columns.count || found <= last) {
      fail(EINVAL, "expected {} fields separated by {}, but found {}", columns.count,
           quote(std::string(1, columns.separator)), found);
    }
    if (!write) fail(EINVAL, "the operation {} is neither read nor write", quote(field(columns.operation)));
    request_.write = *write;
    request_.length = request_length(field(columns.size));
    request_.name = field(columns.object);
    if (columns.object && request_.name.empty()) fail(EINVAL, "the name of the object or host is empty");
    if (columns.disk) {
      // The name is a host's, so its case means nothing.
      for (char& byte : request_.name) byte = static_cast<char>(std::tolower(static_cast<uint8_t>(byte)));
      (request_.name += '\n') += field(columns.disk);
    }
    if (columns.sector) {
      request_.offset =
          whole_number(field(columns.sector), "sector", kMaxOffset / kSectorBytes) * kSectorBytes;
    } else if (columns.offset) {
      request_.offset = whole_number(field(columns.offset), "offset", kMaxOffset);
    }
    if (columns.sector || columns.offset) {
      const bool is_file = columns.object && !columns.disk && !columns.sector;
      request_.target = is_file ? TraceRequest::Target::kFile : TraceRequest::Target::kDevice;
    }
    return &request_;
  }

  // [time] file action [offset length]. A file's name may hold spaces, so count from the end.
  const TraceRequest* parse_fio(std::string_view line) {
    if (!split_fields(line, ' ', fields_)) fail(EINVAL, "a quote is not closed");
    const size_t first = fio_version_ == 3 ? 1 : 0;
    const size_t count = fields_.size();
    if (count == 0) return nullptr;
    const std::string last = simplified(fields_.back());
    if (last == "add" || last == "open" || last == "close") return nullptr;
    // fio appends to a log that exists, header and all.
    if (last == "iolog" && take_fio_header(line)) return nullptr;
    if (count < first + 4) fail(EINVAL, "expected a file, an action, an offset and a length");
    const std::string action = simplified(fields_[count - 3]);
    if (action == "sync" || action == "datasync" || action == "syncfilerange" || action == "trim" ||
        action == "wait") {
      return nullptr;
    }
    if (action != "read" && action != "write")
      fail(EINVAL, "fio has no action {}", quote(fields_[count - 3]));
    request_.name = fields_[first];
    for (size_t i = first + 1; i < count - 3; ++i) (request_.name += ' ') += fields_[i];
    request_.target = TraceRequest::Target::kFile;
    request_.write = action == "write";
    request_.offset = whole_number(fields_[count - 2], "offset", kMaxOffset);
    request_.length = request_length(fields_[count - 1]);
    return &request_;
  }

  std::optional<Columns> columns_;
  int fio_version_ = 0;
  std::vector<std::pair<uint64_t, std::string>> titles_;
  uint64_t line_number_ = 0;
  std::vector<std::string> fields_;
  TraceRequest request_;
};

}  // namespace

void read_trace(std::istream& input, std::string_view name,
                const std::function<void(const TraceRequest&)>& take) {
  constexpr std::string_view kLayouts =
      "expected a fio iolog, or a header such as object,op,size or time,op,size,lbn, or MSR Cambridge rows";
  LineReader lines(input);
  TraceParser parser;
  bool any = false;
  for (;;) {
    std::optional<std::string_view> line;
    try {
      line = lines.next();
      if (!line) break;
      if (const TraceRequest* request = parser.parse(*line, lines.number())) {
        take(*request);
        any = true;
      }
    } catch (const Error& error) {
      const std::string hint = line && !parser.knows_layout() ? fmt::format(": {}", kLayouts) : "";
      fail(error.code(), "{}, line {}: {}{}", quote(name), line ? parser.line_number() : lines.number(),
           error.what(), hint);
    }
  }
  if (!parser.knows_layout())
    fail(EINVAL, "no line of {} is a header or a request: {}", quote(name), kLayouts);
  if (!any) fail(EINVAL, "{} holds no reads or writes", quote(name));
}

}  // namespace terrace::sim
