#include "tools/terrace/daemon.h"

#include <fcntl.h>
#include <malloc.h>
#include <spdlog/sinks/basic_file_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/sinks/syslog_sink.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>
#include <syslog.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <new>
#include <thread>

#include "codec/buffer_pool.h"
#include "fs/control/drive_watch.h"
#include "fs/control/health_hook.h"
#include "fs/control/program.h"
#include "fs/control/server.h"
#include "fs/control/service.h"
#include "fs/control/state_file.h"
#include "fs/control/umount_notice.h"
#include "fs/fuse/session.h"
#include "fs/fuse/snapshot_mounts.h"
#include "fs/tree/tree_with_snapshots.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/disk/hint.h"
#include "tiering/pool/recruit.h"
#include "tiering/pool/snapshot_keeper.h"
#include "tiering/pool/snapshot_space.h"
#include "tools/terrace/members.h"
#include "tools/terrace/remount.h"

namespace terrace::cli {
namespace {

// An exception from any small allocation could leave a change to the catalog half made, and then committed.
// Waiting is safe, and so is a crash.
void wait_for_memory() {
  using namespace std::chrono_literals;
  constexpr int kTries = 200;
  thread_local int tries = 0;
  thread_local std::chrono::steady_clock::time_point last_try;
  const auto now = std::chrono::steady_clock::now();
  tries = now - std::exchange(last_try, now) > 1s ? 0 : tries + 1;
  if (tries < kTries) return std::this_thread::sleep_for(50ms);
  syslog(LOG_CRIT, "out of memory, so the daemon ends. What was synced is kept: mount the pool again");
  _exit(EXIT_FAILURE);
}

// Buffers of a few MiB are then reused, where fresh ones would cost a page fault for each 4 KiB.
void tune_allocator(const MemoryAllowance& memory) {
  mallopt(M_MMAP_THRESHOLD, static_cast<int>(memory.of(16 * kMiB)));
  mallopt(M_TRIM_THRESHOLD, static_cast<int>(memory.of(64 * kMiB)));
  mallopt(M_TOP_PAD, static_cast<int>(memory.of(8 * kMiB)));
  const bool is_tight = memory.of(4) == 1;
  make_buffer_pool_frugal(is_tight);
  if (is_tight) malloc_trim(0);
}

void prepare_process() {
  sigset_t ending;
  sigemptyset(&ending);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&ending, signal);
  pthread_sigmask(SIG_BLOCK, &ending, nullptr);
  // A log that nobody reads, or a file past its limit, is an error and not the end.
  std::signal(SIGPIPE, [](int) {});
  std::signal(SIGXFSZ, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);
  raise_file_limit();
  std::set_new_handler(wait_for_memory);
  mallopt(M_ARENA_MAX, 2);
  tune_allocator(MemoryAllowance());
  if (chdir("/") != 0) fail_errno("enter", "/");
}

void start_log(const DaemonPlan& plan) {
  const std::string& file = plan.options.log_file;
  spdlog::sink_ptr sink;
  if (!file.empty()) {
    // It names users' files, so it is made for its owner alone.
    if (!Descriptor(open(file.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600)))
      fail_errno("open the log", file);
    sink = std::make_shared<spdlog::sinks::basic_file_sink_mt>(file);
  } else if (plan.foreground) {
    sink = std::make_shared<spdlog::sinks::stderr_sink_mt>();
  } else {
    sink = std::make_shared<spdlog::sinks::syslog_sink_mt>("terrace", LOG_PID, LOG_DAEMON, false);
  }
  const auto logger = std::make_shared<spdlog::logger>("terrace", sink);
  logger->set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
  logger->flush_on(spdlog::level::info);
  spdlog::set_default_logger(logger);
}

bool sees_all_processes() {
  constexpr ino_t kFirstPidNamespace = 0xEFFFFFFC;
  struct stat own {};
  return stat("/proc/self/ns/pid", &own) == 0 && own.st_ino == kFirstPidNamespace;
}

std::string device_mounted_on(const std::string& mount_point) {
  std::string device;
  for (const MountEntry& mount : list_mounts()) {
    if (mount.mount_point == mount_point) device = mount.device;
  }
  if (device.empty()) fail(ENOENT, "{} was unmounted at once", quote(mount_point));
  return device;
}

bool is_mounted_on(const std::string& device, const std::string& mount_point) {
  try {
    const std::optional<MountEntry> mount = mount_on(mount_point);
    return mount && mount->device == device;
  } catch (const Error& error) {
    log_warning("{}", error.what());
    return true;
  }
}

// Unmounting does that by itself, but a signal leaves files open. It takes another process: a thread
// that waits for our own answer could keep us from ever ending.
void send_dirty_pages(const std::string& mount_point) {
  try {
    const ProgramResult result =
        run_program({"sync", "--file-system", mount_point}, {}, std::chrono::minutes(1));
    if (!result.succeeded) fail(EIO, "{}", printable(result.output));
  } catch (const Error& error) {
    log_warning("cannot have the kernel send its cached writes: {}", error.what());
  }
}

// `server` outlives this, stopped, so that its clients can hear how the closing went.
void serve_pool(Pool& pool, const DaemonPlan& plan, std::optional<ControlServer>& server,
                const std::function<void()>& mounted) {
  Tree tree(pool);
  TreeWithSnapshots view(tree, pool.file_access());
  const std::shared_ptr<const Roster> roster = pool.members().roster();
  const Environment& environment = pool.members().environment();
  DriveBook drives(environment.clock, state_file(environment.hint_directory, roster->pool, "drives"));
  const DriveWatch drive_watch(pool, drives);
  ControlService service(pool, drives, plan.mount_point);
  std::optional<HealthHook> hook;
  Durability durability;
  RemountService remounts(plan.options, durability);
  SnapshotMounts snapshot_mounts(pool, tree, std::ranges::count(plan.options.for_fuse, "allow_other") != 0);
  // Only the writeback cache keeps writes that have returned.
  SnapshotKeeper keeper(pool, [&] {
    if (!plan.options.writeback) return;
    send_dirty_pages(plan.mount_point);
    durability.cached_writes.await_lull();
  });
  std::optional<Worker> keeping;
  tune_allocator(pool.members().memory());
  const Worker tuning("memory", std::chrono::seconds(1),
                      [&] { return tune_allocator(pool.members().memory()), false; });
  const auto answer = [&](const ControlRequest& request) -> Json {
    if (request.operation == "remount") return remounts.handle(request), Json();
    if (request.operation == "heard-syncfs") return durability.heard_syncfs.load();
    if (request.operation == "snapshot-mount")
      return snapshot_mounts.mount(snapshot_named(pool.catalog(), request.text("name")),
                                   request.text("path")),
             Json();
    if (request.operation == "sync" || (request.operation == "snapshot-create" && plan.options.writeback))
      durability.cached_writes.await_lull();
    return service.handle(request);
  };
  try {
    const UmountNotice notice(plan.mount_point);
    Descriptor socket_directory = open_socket_directory();
    Session session(
        tree, view, durability,
        {plan.mount_point, plan.source, plan.options.for_fuse, plan.options.writeback, plan.options.syncfs,
         &remounts.access_times(), plan.options.idmap.value_or(sees_all_processes())});
    const std::string device = device_mounted_on(plan.mount_point);
    server.emplace(ControlAddress{device, roster->pool, new_token()}, std::move(socket_directory), answer);
    if (!plan.options.health_program.empty())
      hook.emplace(service.health(), plan.options.health_program, plan.options.hook_notices,
                   plan.mount_point);
    keeping.emplace("snapshots", std::chrono::seconds(1), [&] { return keeper.step(), false; });
    log_info("the pool {} is mounted on {}", quote(roster->name), quote(plan.mount_point));
    mounted();
    session.serve([&] {
      // After `umount -l`, or if only a container has the pool, the path leads to something else.
      if (is_mounted_on(device, plan.mount_point)) send_dirty_pages(plan.mount_point);
      durability.cached_writes.await_lull();
      if (!is_mounted_on(device, plan.mount_point)) session.leave_mount_point();
    });
    service.begin_ending();
    // At once, since another mount may now be given our device number.
    server->stop();
  } catch (...) {
    if (server) server->stop();
    throw;
  }
}

// A hint inside the mount would make each commit wait for itself, so such a mount keeps none.
const Environment& environment_for(const std::string& mount_point, const Roster& roster) {
  const Environment& usual = system_environment();
  std::error_code ignored;
  if (usual.hint_directory.empty() ||
      !lies_within(std::filesystem::weakly_canonical(usual.hint_directory, ignored), mount_point))
    return usual;
  log_warning(
      "the mount hides {}, so this host will not remember which disks are up to date: set TERRACE_STATE_DIR",
      quote(usual.hint_directory));
  forget_hint(usual, roster);
  // Never destroyed, like the usual one.
  static Environment* const kWithoutHint = new Environment(usual);
  kWithoutHint->hint_directory.clear();
  return *kWithoutHint;
}

}  // namespace

void require_apart_from_mount(const std::string& member, const std::string& mount_point) {
  if (lies_within(member, mount_point)) {
    fail(EINVAL, "the member {} is inside the mount point {}, which would hide it: mount somewhere else",
         quote(member), quote(mount_point));
  }
  if (lies_within(mount_point, member))
    fail(EINVAL, "the mount point {} is inside the member {}: mount somewhere else", quote(mount_point),
         quote(member));
}

void run_daemon(const DaemonPlan& plan, const std::function<void()>& mounted) {
  prepare_process();
  Discovery discovery = discover_unmounted(plan.members, plan.options.member_wait);
  for (const MemberRecord& member : discovery.roster.members) {
    const auto present = discovery.present.find(member.id);
    require_apart_from_mount(present != discovery.present.end() ? present->second.path : member.path,
                             plan.mount_point);
  }
  require_mountable(discovery, plan.options.degraded);
  start_log(plan);
  // Until here Ctrl-C reaches us too.
  if (!plan.foreground) setsid();

  std::optional<ControlServer> server;
  std::optional<Error> failure;
  const auto attempt = [&](const auto& step) {
    try {
      step();
    } catch (const Error& error) {
      if (!plan.foreground || !plan.options.log_file.empty() || failure) log_error("{}", error.what());
      if (!failure) failure = error;
    }
  };
  attempt([&] {
    const Environment& environment = environment_for(plan.mount_point, discovery.roster);
    Pool pool(environment, std::move(discovery), {plan.options.degraded, plan.options.read_only});
    attempt([&] { serve_pool(pool, plan, server, mounted); });
    pool.close();
  });
  if (!failure) log_info("{} is unmounted", quote(plan.mount_point));
  if (server) server->say_closed(failure);
  if (failure) throw Error(*failure);
}

}  // namespace terrace::cli
