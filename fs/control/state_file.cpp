#include "fs/control/state_file.h"

#include <fcntl.h>

#include <cstdio>

#include "tiering/base/descriptor.h"
#include "tiering/base/error.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {

std::string state_file(const std::string& directory, uint64_t pool, std::string_view extension) {
  return directory.empty() ? "" : fmt::format("{}/{:016x}.{}", directory, pool, extension);
}

Json load_state(const std::string& file) {
  const Descriptor in(open(file.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  if (!in) return {};
  std::string text(kMiB, '\0');
  text.resize(std::max<ssize_t>(read(in.get(), text.data(), text.size()), 0));
  return parse_untrusted(text);
}

void save_state(const std::string& file, const Json& value) {
  if (file.empty()) return;
  const std::string draft = file + ".new";
  const std::string text = value.dump(-1, ' ', true, Json::error_handler_t::replace);
  unlink(draft.c_str());
  const Descriptor out(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!out || write(out.get(), text.data(), text.size()) != std::ssize(text) || fsync(out.get()) != 0 ||
      std::rename(draft.c_str(), file.c_str()) != 0)
    log_warning("cannot write {}: {}", quote(file), errno_text(errno));
}

}  // namespace terrace
