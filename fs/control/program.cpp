#include "fs/control/program.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "tiering/base/descriptor.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

std::vector<std::string> environment_with(const std::map<std::string, std::string>& variables) {
  std::vector<std::string> all;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string text = *entry;
    if (!variables.contains(text.substr(0, text.find('=')))) all.push_back(text);
  }
  for (const auto& [name, value] : variables) all.push_back(fmt::format("{}={}", name, value));
  return all;
}

pid_t spawn(std::vector<std::string>& words, std::vector<std::string> environment, int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO})
    posix_spawn_file_actions_adddup2(&files, output, stream);
  // It must not hold the members' locks.
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
  pid_t child = 0;
  const int code = posix_spawnp(&child, words.front().c_str(), &files, &attributes, pointers_to(words).data(),
                                pointers_to(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (code != 0) fail(code, "cannot run {}: {}", quote(words.front()), errno_text(code));
  return child;
}

}  // namespace

ProgramResult run_program(std::vector<std::string> words, const std::map<std::string, std::string>& variables,
                          Duration limit, const std::atomic<bool>* hurry, size_t most_output) {
  // Not a pipe, which a child of the program could keep open.
  const Descriptor output(memfd_create("output", MFD_CLOEXEC));
  // One that writes without end must not take all memory.
  constexpr off_t kMostWritten = 64 << 20;
  if (!output) fail_errno("run", words.front());
  const pid_t child = spawn(words, environment_with(variables), output.get());
  const SystemClock clock;
  Duration deadline = clock.steady() + limit;
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    if (hurry != nullptr && *hurry) deadline = std::min(deadline, clock.steady() + std::chrono::seconds(3));
    struct stat written {};
    if (clock.steady() > deadline || (fstat(output.get(), &written) == 0 && written.st_size > kMostWritten))
      kill(-child, SIGKILL);
    // One that waits for a hung disk cannot be killed.
    if (clock.steady() > deadline + std::chrono::seconds(2)) return {false, "it took too long"};
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  if (WIFSIGNALED(status))
    return {false, clock.steady() > deadline ? "it took too long" : "it was killed by a signal"};
  std::string text(most_output, '\0');
  text.resize(std::max<ssize_t>(pread(output.get(), text.data(), text.size(), 0), 0));
  while (text.ends_with('\n')) text.pop_back();
  return {status == 0, text.empty() ? fmt::format("exit status {}", WEXITSTATUS(status)) : text};
}

}  // namespace terrace
