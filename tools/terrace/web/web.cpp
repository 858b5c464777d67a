// terrace web
#include <algorithm>
#include <csignal>
#include <filesystem>

#include "tiering/base/text.h"
#include "tiering/pool/worker.h"
#include "tools/terrace/command.h"
#include "tools/terrace/members.h"
#include "tools/terrace/terminal.h"
#include "tools/terrace/web/recorder.h"
#include "tools/terrace/web/site.h"

namespace terrace::cli {
namespace {

// The pool may be mounted later. A mount point is taken by its name, since the daemon may hang.
std::string watched_mount_point(const std::string& typed) {
  if (typed.empty()) throw UsageError("a path is empty");
  std::filesystem::path path = std::filesystem::absolute(typed).lexically_normal();
  if (!path.has_filename()) path = path.parent_path();
  const std::vector<MountEntry> mounts = list_mounts();
  if (std::ranges::count(mounts, path.string(), &MountEntry::mount_point) != 0) return path;
  const OpenPath opened(typed);
  if (const std::optional<MountEntry> mount = opened.mount()) return mount->mount_point;
  tell(fmt::format("no pool is mounted on {} yet. The page shows it once one is", quote(typed)));
  return opened.resolved();
}

// A daemon that is down is no reason to give up.
void require_admission(PoolLink& link) {
  try {
    link.status();
  } catch (const Error& error) {
    if (error.code() == EACCES) throw;
  }
}

void announce(const Endpoint& endpoint, const Arguments& arguments, const std::string& token) {
  const std::string url = fmt::format("http://{}:{}/", endpoint.host(), endpoint.port());
  const std::string where =
      arguments.has("--token-file") ? "in " + quote(arguments.text("--token-file")) : token;
  if (!is_loopback_host(endpoint.host()) || arguments.has("--host")) {
    print(fmt::format("Listening on {}\nThe password, with any user name, is {}\n", url, where));
    if (!is_loopback_host(endpoint.host()))
      tell("nothing is encrypted. On a network that you do not trust, use an SSH tunnel or a proxy with TLS");
  } else if (arguments.has("--token-file")) {
    print(fmt::format("Open {}\nThe token, which shows the names of files, is {}\n", url, where));
  } else {
    print(fmt::format("Open {}#token={}\n", url, token));
  }
}

int run_web(const Arguments& arguments) {
  const Endpoint endpoint = as_usage([&] {
    return Endpoint::parse(arguments.has("--listen") ? arguments.text("--listen") : "127.0.0.1:7377");
  });
  for (const std::string& host : arguments.all("--host")) {
    if (host.empty() || host.find('/') != std::string::npos ||
        (host.find(':') != std::string::npos && !host.ends_with(']')))
      throw UsageError(quote(host) + " is no host name: write one such as nas.example.org, without a port");
  }
  PoolLink link(watched_mount_point(arguments.text("MOUNT")));
  require_admission(link);
  const std::string token =
      arguments.has("--token-file") ? token_in_file(arguments.text("--token-file")) : new_web_token();
  const std::string state_directory = system_environment().hint_directory;
  const std::string history_directory =
      state_directory.empty() ? "" : std::filesystem::absolute(state_directory).string();
  // It may have been started in the pool, which it must not keep busy.
  if (chdir("/") != 0) fail_errno("enter", "/");
  sigset_t ending;
  sigemptyset(&ending);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&ending, signal);
  pthread_sigmask(SIG_BLOCK, &ending, nullptr);
  std::signal(SIGPIPE, SIG_IGN);

  History history;
  Recorder recorder(link, history, history_directory);
  const Worker recording("history", std::chrono::seconds(History::kSampleSeconds),
                         [&] { return recorder.sample(), false; });
  const WebAccess access(token, endpoint, arguments.all("--host"));
  Site site(access, link, history);
  HttpServer server(endpoint, [&](const HttpRequest& request) { return site.answer(request); });
  announce(server.endpoint(), arguments, token);
  const timespec second{.tv_sec = 1};
  while (sigtimedwait(&ending, nullptr, &second) < 0) server.end_slow_connections();
  return kExitSuccess;
}

}  // namespace

Commands web_commands() {
  return {{"web",
           "Serve a web page that shows the pool",
           "It only reads, and runs until Ctrl-C. It also serves /metrics, and the commands' JSON as "
           "/api/status and so on. The names of files take the token, and beyond loopback everything does.",
           {mount_operand(),
            {"--listen ADDRESS:PORT", "The default is 127.0.0.1:7377"},
            {"--token-file FILE",
             "Take the token from there, and make it if there is none. The default is a new one, which is "
             "printed"},
            {"--host NAME...",
             "A further name to answer to, such as a proxy's. Everything then takes the token"}},
           {"terrace web /mnt/pool", "terrace web --listen 0.0.0.0:7377 --token-file /root/token /mnt/pool"},
           run_web}};
}

}  // namespace terrace::cli
