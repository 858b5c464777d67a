// The one way to report a failure: an exception with an errno and words for a person.
#pragma once

#include <fmt/format.h>

#include <cerrno>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace terrace {

class Error : public std::runtime_error {
 public:
  Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}
  int code() const { return code_; }

 private:
  int code_;
};

template <typename... Args>
[[noreturn]] void fail(int code, fmt::format_string<Args...> format, Args&&... args) {
  throw Error(code, fmt::format(format, std::forward<Args>(args)...));
}

// Throws "cannot ACTION 'SUBJECT': REASON", from errno.
[[noreturn]] void fail_errno(std::string_view action, std::string_view subject);

std::string errno_text(int code);

// The host has run out of descriptors, memory or threads. Trying again later may work.
bool is_host_shortage(int code);
// That, or the process lacks a permission or meets a limit. It says nothing about a disk or its data.
bool is_host_trouble(int code);

}  // namespace terrace
