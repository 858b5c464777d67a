#include "fs/fuse/session.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/signalfd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <optional>

#include "fs/fuse/listener.h"
#include "fs/fuse/loop_device.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/raw_protocol.h"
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

std::string join_options(const SessionOptions& options, const std::optional<LoopDevice>& device) {
  std::string joined = "default_permissions,subtype=" + options.subtype + ",fsname=";
  for (const char byte : device ? device->path() : options.source) {
    if (byte == ',' || byte == '\\') joined += '\\';
    joined += byte;
  }
  for (const std::string& option : options.options) joined += "," + option;
  return device ? joined + ",blkdev,blksize=4096" : joined;
}

}  // namespace

Session::Session(Tree& tree, ReadableTree& view, Durability& durability, const SessionOptions& options)
    : context_(std::make_unique<FuseContext>(tree, view, durability, options.writeback)),
      session_(nullptr, fuse_session_destroy) {
  fuse_set_log_func(log_for_fuse);
  std::optional<LoopDevice> device;
  if (options.on_loop_device) {
    device.emplace();
    mount_namespace_ = Descriptor(open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC));
  }
  fuse_args arguments = FUSE_ARGS_INIT(0, nullptr);
  for (const std::string& word : {std::string("terrace"), std::string("-o"), join_options(options, device)})
    fuse_opt_add_arg(&arguments, word.c_str());
  session_.reset(fuse_session_new(&arguments, &fuse_operations(), sizeof(fuse_lowlevel_ops), context_.get()));
  fuse_opt_free_args(&arguments);
  if (!session_) fail(EINVAL, "cannot use the mount options: {}", printable(last_fuse_message));
  if (fuse_session_mount(session_.get(), options.mount_point.c_str()) != 0) {
    fail(EIO, "cannot mount on {}: {}", quote(options.mount_point),
         last_fuse_message.empty() ? "fusermount3 refused" : printable(last_fuse_message));
  }
  context_->session = session_.get();
  context_->access_times = options.access_times;
  context_->allows_id_mapping = options.allows_id_mapping;
  extend_handshake(session_.get());
}

Session::~Session() {
  if (owns_mount_point_) fuse_session_unmount(session_.get());
}

void Session::serve(const std::function<void()>& on_signal) {
  sigset_t ending;
  sigemptyset(&ending);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) {
    struct sigaction inherited {};
    sigaction(signal, nullptr, &inherited);
    if (inherited.sa_handler != SIG_IGN) sigaddset(&ending, signal);
  }
  const Descriptor signals(signalfd(-1, &ending, SFD_CLOEXEC));
  if (!signals) fail(errno, "cannot handle signals: {}", errno_text(errno));
  serve_until(signals, on_signal);
}

void Session::serve_until(const Descriptor& ending, const std::function<void()>& on_ending) {
  const Listener listener(fuse_session_fd(session_.get()), kLargestWrite + 4 * kKiB,
                          [this](MutableBytes request, const std::shared_ptr<AlignedBuffer>& memory) {
                            request_memory = memory;
                            request = serve_or_translate(*context_, request);
                            const fuse_buf buffer{.size = request.size(), .mem = request.data()};
                            if (!request.empty()) fuse_session_process_buf(session_.get(), &buffer);
                            request_memory.reset();
                          });
  std::array<pollfd, 2> waited{{{ending.get(), POLLIN}, {listener.ended(), POLLIN}}};
  while (poll(waited.data(), waited.size(), -1) <= 0) {
  }
  if (waited.back().revents == 0) on_ending();
  if (const int error = listener.error())
    fail(error, "cannot read requests from the kernel: {}", errno_text(error));
}

}  // namespace terrace
