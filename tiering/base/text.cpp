#include "tiering/base/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cstdint>

namespace terrace {
namespace {

uint32_t code_point(std::string_view sequence) {
  const auto lead = static_cast<uint8_t>(sequence.front());
  uint32_t point = sequence.size() == 1 ? lead : lead & (0x7fU >> sequence.size());
  for (const char byte : sequence.substr(1)) point = (point << 6) | (static_cast<uint8_t>(byte) & 0x3fU);
  return point;
}

bool is_displayed(uint32_t point) {
  const bool control = point < 0x20 || (point >= 0x7f && point < 0xa0);
  const bool layout = (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
  return !control && !layout;
}

}  // namespace

size_t utf8_length(std::string_view bytes) {
  if (bytes.empty()) return 0;
  const auto lead = static_cast<uint8_t>(bytes.front());
  if (lead < 0x80) return 1;
  if (lead < 0xc0 || lead >= 0xf8) return 0;
  const size_t length = 2U + (lead >= 0xe0 ? 1 : 0) + (lead >= 0xf0 ? 1 : 0);
  const auto continues = [](char byte) { return (static_cast<uint8_t>(byte) & 0xc0) == 0x80; };
  if (bytes.size() < length || !std::ranges::all_of(bytes.substr(1, length - 1), continues)) return 0;
  constexpr std::array<uint32_t, 5> kLeast = {0, 0, 0x80, 0x800, 0x10000};
  const uint32_t point = code_point(bytes.substr(0, length));
  const bool surrogate = point >= 0xd800 && point < 0xe000;
  return point < kLeast.at(length) || point > 0x10ffff || surrogate ? 0 : length;
}

std::string printable(std::string_view bytes) {
  std::string shown;
  while (!bytes.empty()) {
    const size_t length = utf8_length(bytes);
    if (length != 0 && is_displayed(code_point(bytes.substr(0, length)))) {
      shown += bytes.substr(0, length);
      bytes.remove_prefix(length);
    } else {
      shown += fmt::format("\\x{:02x}", static_cast<uint8_t>(bytes.front()));
      bytes.remove_prefix(1);
    }
  }
  return shown;
}

std::string quote(std::string_view bytes) { return fmt::format("'{}'", printable(bytes)); }

std::string shell_word(std::string_view bytes) {
  const auto plain = [](char byte) {
    return std::isalnum(static_cast<uint8_t>(byte)) != 0 ||
           std::string_view("/._-+:,@").find(byte) != std::string_view::npos;
  };
  if (!bytes.empty() && std::ranges::all_of(bytes, plain)) return std::string(bytes);
  if (printable(bytes) == bytes && bytes.find('\'') == std::string_view::npos) return quote(bytes);
  std::string escaped;
  for (const char byte : bytes) {
    if (byte == '\'' || byte == '\\') escaped += '\\';
    escaped += byte;
  }
  return "$" + quote(escaped);
}

}  // namespace terrace
