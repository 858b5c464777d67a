#include "fs/control/request.h"

#include <charconv>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

constexpr std::string_view kProtocol = "terrace/1";

std::string_view take_field(std::string_view& bytes) {
  const size_t end = bytes.find('\0');
  if (end == std::string_view::npos) fail(EINVAL, "the request is cut short");
  const std::string_view field = bytes.substr(0, end);
  bytes.remove_prefix(end + 1);
  return field;
}

}  // namespace

std::optional<uint64_t> parse_whole_number(std::string_view text) {
  uint64_t value = 0;
  const char* end = text.data() + text.size();
  const std::from_chars_result result = std::from_chars(text.data(), end, value);
  return result.ec == std::errc() && result.ptr == end ? std::optional(value) : std::nullopt;
}

const std::string& ControlRequest::text(const std::string& key) const {
  const auto found = arguments.find(key);
  if (found == arguments.end()) fail(EINVAL, "the request {} lacks its {}", quote(operation), key);
  return found->second;
}

uint64_t ControlRequest::number(const std::string& key) const {
  const std::optional<uint64_t> value = parse_whole_number(text(key));
  if (!value) fail(EINVAL, "the {} must be a whole number, and not {}", key, quote(text(key)));
  return *value;
}

std::optional<std::string> ControlRequest::optional_text(const std::string& key) const {
  return has(key) ? std::optional(text(key)) : std::nullopt;
}

std::optional<uint64_t> ControlRequest::optional_number(const std::string& key) const {
  return has(key) ? std::optional(number(key)) : std::nullopt;
}

std::string encode_request(const ControlRequest& request) {
  std::string bytes;
  const auto add = [&](std::string_view field) {
    if (field.find('\0') != std::string_view::npos) fail(EINVAL, "{} holds a NUL byte", quote(field));
    bytes.append(field).push_back('\0');
  };
  add(kProtocol);
  add(request.operation);
  for (const auto& [key, value] : request.arguments) add(fmt::format("{}={}", key, value));
  if (bytes.size() > kMaxRequestBytes) fail(EINVAL, "the arguments are too long");
  return bytes;
}

ControlRequest parse_request(std::string_view bytes) {
  if (bytes.size() > kMaxRequestBytes) fail(EINVAL, "the request is too long");
  if (take_field(bytes) != kProtocol)
    fail(EPROTO, "the pool was mounted by another version of Terrace: use umount, and mount it again");
  ControlRequest request{std::string(take_field(bytes))};
  if (request.operation.empty()) fail(EINVAL, "the request names no operation");
  while (!bytes.empty()) {
    const std::string_view field = take_field(bytes);
    const size_t equals = field.find('=');
    if (equals == 0 || equals == std::string_view::npos) fail(EINVAL, "{} is not KEY=VALUE", quote(field));
    if (!request.arguments.emplace(field.substr(0, equals), field.substr(equals + 1)).second)
      fail(EINVAL, "the request has {} twice", quote(field.substr(0, equals)));
  }
  return request;
}

}  // namespace terrace
