#include "tools/terrace/web/access.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <climits>

#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace::cli {
namespace {

// In a time that does not tell how much of it was right.
bool is_same_secret(std::string_view given, std::string_view secret) {
  unsigned difference = given.size() == secret.size() ? 0 : 1;
  for (size_t i = 0; i < given.size(); ++i)
    difference |= static_cast<unsigned char>(given[i] ^ secret[i % secret.size()]);
  return difference == 0;
}

}  // namespace

std::string new_web_token() {
  std::array<uint64_t, 2> bits{};
  if (getrandom(bits.data(), sizeof bits, 0) != sizeof bits) fail_errno("draw", "a token");
  return fmt::format("{:016x}{:016x}", bits[0], bits[1]);
}

std::string token_in_file(const std::string& file) {
  constexpr size_t kShortest = 16;
  constexpr size_t kLongest = 256;
  if (const Descriptor made{open(file.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)}) {
    const std::string line = new_web_token() + "\n";
    if (write(made.get(), line.data(), line.size()) != std::ssize(line) || fsync(made.get()) != 0)
      fail_errno("write", file);
  } else if (errno != EEXIST) {
    fail_errno("make", file);
  }
  const Descriptor in(open(file.c_str(), O_RDONLY | O_CLOEXEC));
  struct stat status {};
  std::string token(2 * kLongest, '\0');
  const ssize_t size = in && fstat(in.get(), &status) == 0 ? read(in.get(), token.data(), token.size()) : -1;
  if (size < 0) fail_errno("read", file);
  if ((status.st_mode & (S_IROTH | S_IWOTH)) != 0)
    fail(EACCES, "every user may open {}: run 'chmod 600 {}'", quote(file), shell_word(file));
  token.resize(size);
  token.erase(token.find_last_not_of(" \t\r\n") + 1);
  if (token.starts_with("\xEF\xBB\xBF")) token.erase(0, 3);
  if (token.size() < kShortest || token.size() > kLongest ||
      !std::ranges::all_of(token, [](char letter) { return letter > ' ' && letter <= '~'; })) {
    fail(EINVAL, "a token is one word of {} to {} ASCII characters. Delete {}, and a new one is made",
         kShortest, kLongest, quote(file));
  }
  return token;
}

WebAccess::WebAccess(std::string token, const Endpoint& endpoint, const std::vector<std::string>& hosts)
    : token_(std::move(token)), is_for_this_machine_(is_loopback_host(endpoint.host()) && hosts.empty()) {
  std::array<char, HOST_NAME_MAX + 1> own{};
  gethostname(own.data(), HOST_NAME_MAX);
  const std::string short_name = std::string(own.data()).substr(0, std::string(own.data()).find('.'));
  std::vector<std::string> names = hosts;
  names.insert(names.end(), {own.data(), short_name, short_name + ".local"});
  for (std::string& name : names) {
    std::ranges::transform(name, name.begin(), [](unsigned char letter) { return std::tolower(letter); });
    if (!name.empty()) hosts_.insert(name);
  }
}

Clearance WebAccess::clearance_of(const HttpRequest& request) const {
  const bool names_loopback = is_loopback_host(request.host);
  if (!names_loopback && request.host != request.own_address && !hosts_.contains(request.host))
    return Clearance::kWrongHost;
  if (request.secret && is_same_secret(*request.secret, token_)) return Clearance::kAll;
  // Under another name it may have come through a proxy.
  return is_for_this_machine_ && names_loopback && !request.is_forwarded ? Clearance::kAllButNames
                                                                         : Clearance::kNothing;
}

}  // namespace terrace::cli
