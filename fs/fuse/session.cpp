#include "fs/fuse/session.h"

#include <array>
#include <csignal>
#include <cstdio>

#include "fs/fuse/operations.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"

namespace terrace {
namespace {

// libfuse explains its failures only in its log.
thread_local std::string last_fuse_message;

__attribute__((format(printf, 2, 0))) void log_for_fuse(fuse_log_level /*level*/, const char* format,
                                                        va_list arguments) {
  std::array<char, 512> line{};
  std::vsnprintf(line.data(), line.size(), format, arguments);
  last_fuse_message = line.data();
  if (last_fuse_message.ends_with('\n')) last_fuse_message.pop_back();
  log_warning("{}", last_fuse_message);
}

std::string join_options(const SessionOptions& options) {
  std::string joined = "default_permissions,subtype=terrace,fsname=";
  for (const char byte : options.source) {
    if (byte == ',' || byte == '\\') joined += '\\';
    joined += byte;
  }
  for (const std::string& option : options.options) joined += "," + option;
  return joined;
}

}  // namespace

Session::Session(Tree& tree, const SessionOptions& options)
    : context_(std::make_unique<FuseContext>(tree, options.writeback)),
      session_(nullptr, fuse_session_destroy) {
  fuse_set_log_func(log_for_fuse);
  fuse_args arguments = FUSE_ARGS_INIT(0, nullptr);
  for (const std::string& word : {std::string("terrace"), std::string("-o"), join_options(options)})
    fuse_opt_add_arg(&arguments, word.c_str());
  session_.reset(fuse_session_new(&arguments, &fuse_operations(), sizeof(fuse_lowlevel_ops), context_.get()));
  fuse_opt_free_args(&arguments);
  if (!session_) fail(EINVAL, "cannot use the mount options: {}", printable(last_fuse_message));
  if (fuse_session_mount(session_.get(), options.mount_point.c_str()) != 0) {
    fail(EIO, "cannot mount on {}: {}", quote(options.mount_point),
         last_fuse_message.empty() ? "fusermount3 refused" : printable(last_fuse_message));
  }
}

Session::~Session() { fuse_session_unmount(session_.get()); }

void Session::serve() {
  // Enough that requests which wait for slow disks leave some for the rest.
  constexpr unsigned kWorkers = 32;
  const std::unique_ptr<fuse_loop_config, void (*)(fuse_loop_config*)> config(fuse_loop_cfg_create(),
                                                                              fuse_loop_cfg_destroy);
  fuse_loop_cfg_set_max_threads(config.get(), kWorkers);
  if (fuse_set_signal_handlers(session_.get()) != 0) fail(EIO, "cannot handle signals");
  sigset_t ending;
  sigset_t before;
  sigemptyset(&ending);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&ending, signal);
  pthread_sigmask(SIG_UNBLOCK, &ending, &before);
  const int result = fuse_session_loop_mt(session_.get(), config.get());
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  fuse_remove_signal_handlers(session_.get());
  if (result < 0) fail(-result, "cannot read requests from the kernel: {}", errno_text(-result));
}

}  // namespace terrace
