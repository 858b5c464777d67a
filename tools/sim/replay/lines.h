// Text files as people save them.
#pragma once

#include <iconv.h>

#include <cstdint>
#include <istream>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace terrace::sim {

// Streams lines that end in LF, CRLF or CR. A byte-order mark is dropped, and UTF-16 is decoded.
class LineReader {
 public:
  explicit LineReader(std::istream& input) : input_(input) {}
  // Valid until the next call. Throws if the input cannot be read or is not text.
  std::optional<std::string_view> next();
  // Of the last line, from 1.
  uint64_t number() const { return number_; }

 private:
  bool refill();
  void detect_encoding();
  void decode();

  std::istream& input_;
  std::unique_ptr<void, int (*)(iconv_t)> decoder_{nullptr, iconv_close};
  std::string raw_;
  std::string text_;
  size_t position_ = 0;
  uint64_t number_ = 0;
  bool started_ = false;
  bool after_return_ = false;
};

// Splits a CSV row, trimming blanks and undoing quotes. Empty fields at the end are dropped. With a
// space as the separator, a run of blanks is one. False if a quote is never closed.
bool split_fields(std::string_view line, char separator, std::vector<std::string>& fields);

// The letters and digits of a word, in lower case.
std::string simplified(std::string_view word);

}  // namespace terrace::sim
