// A request to the daemon, and its bytes. Pure: no I/O.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace terrace {

constexpr size_t kMaxRequestBytes = 65536;

// Values are bytes, but for NUL. The accessors throw EINVAL for one that is absent or malformed.
struct ControlRequest {
  std::string operation;
  std::map<std::string, std::string> arguments;

  bool has(const std::string& key) const { return arguments.contains(key); }
  const std::string& text(const std::string& key) const;
  uint64_t number(const std::string& key) const;
  std::optional<std::string> optional_text(const std::string& key) const;
  std::optional<uint64_t> optional_number(const std::string& key) const;
  bool operator==(const ControlRequest&) const = default;
};

// The protocol's version, the operation, and then KEY=VALUE for each argument, each ended by a NUL.
std::string encode_request(const ControlRequest& request);
// Throws EINVAL for anything else, and EPROTO for another version.
ControlRequest parse_request(std::string_view bytes);

// Empty unless all of `text` is a decimal number that fits.
std::optional<uint64_t> parse_whole_number(std::string_view text);

}  // namespace terrace
