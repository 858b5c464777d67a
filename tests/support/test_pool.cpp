#include "tests/support/test_pool.h"

#include <sys/stat.h>

#include <cstdlib>
#include <cstring>
#include <thread>

#include "tiering/base/log.h"
#include "tiering/pool/disk_admin.h"

namespace terrace::test {
namespace {

using std::chrono::milliseconds;

// Work that goes on for this many steps is spinning.
constexpr int kMostSteps = 200'000;

}  // namespace

std::string pattern(uint64_t seed, size_t size) {
  std::string bytes(size + 8, '\0');
  const uint64_t start = mix(seed);
  for (size_t at = 0; at < size; at += 8) {
    const uint64_t word = mix(start + at);
    std::memcpy(&bytes[at], &word, sizeof word);
  }
  bytes.resize(size);
  return bytes;
}

TestPool::TestPool(const TestPoolOptions& options)
    : disks(mix(options.seed, 1)),
      random(mix(options.seed, 2)),
      environment{disks,
                  options.execution == Execution::kInline ? static_cast<Clock&>(clock) : real_clock,
                  random,
                  options.execution,
                  milliseconds(500),
                  std::chrono::seconds(20)} {
  environment.tuning = options.tuning;
  if (std::getenv("TERRACE_TEST_LOG") == nullptr) silence_log();
  if (options.keeps_hint) disks.add(environment.hint_directory = kHostDisk, kMiB);
  CreateOptions create{
      .redundancy = options.redundancy,
      .layout = options.layout == FileLayout::kWhole ? std::optional(options.layout) : std::nullopt,
      .compression = options.compression,
      .hot_size = options.hot_size};
  for (const uint64_t size : options.sizes) {
    const DiskClass disk_class = paths_.size() < options.hot_disks ? DiskClass::kHot : DiskClass::kAny;
    create.disks.push_back({.path = new_disk(size), .disk_class = disk_class});
  }
  create_pool(environment, create);
  open();
}

TestPool::~TestPool() {
  for (const std::string& path : paths_) {
    if (disks.exists(path)) disks.set_faults(path, {});
  }
}

std::string TestPool::new_disk(uint64_t size) {
  disks.add(paths_.emplace_back(disk(paths_.size() + 1)), size);
  return paths_.back();
}

Discovery TestPool::discover() { return terrace::discover(environment, paths_); }

void TestPool::open(const OpenOptions& options, const std::vector<std::string>& named) {
  pool_ = std::make_unique<Pool>(environment, terrace::discover(environment, named.empty() ? paths_ : named),
                                 options);
  tree_ = std::make_unique<Tree>(*pool_);
}

void TestPool::close() {
  tree_.reset();
  const std::unique_ptr<Pool> closing = std::move(pool_);
  closing->close();
}

void TestPool::crash() {
  tree_.reset();
  pool_.reset();
  disks.restart();
}

void TestPool::reopen(const OpenOptions& options) {
  close();
  open(options);
}

bool TestPool::step() {
  if (environment.execution == Execution::kThreads) {
    std::this_thread::sleep_for(milliseconds(2));
    return true;
  }
  pool().watch_members();
  pool().keep_catalog();
  const bool flushed = pool().flush();
  const bool kept = pool().keep_pages();
  return pool().scheduler().step() || flushed || kept;
}

void TestPool::idle(Duration time) {
  const Duration tick = std::max<Duration>(milliseconds(100), time / 50);
  for (Duration passed{}; passed < time; passed += tick) {
    clock.advance(tick);
    for (int steps = 0; step(); ++steps) {
      if (steps == kMostSteps) fail(ELOOP, "background work never ends");
    }
  }
}

void TestPool::settle() {
  if (environment.execution == Execution::kInline) step();
  sync();
  const uint64_t ticket = pool().scheduler().ask_to_finish();
  for (int steps = 0; !pool().scheduler().is_at_rest(ticket); ++steps) {
    catalog().require_writable();
    if (steps == kMostSteps) fail(ELOOP, "background work never ends");
    if (!step()) clock.advance(milliseconds(100));
  }
  sync();
}

JobStatus TestPool::wait_for(JobId job) {
  for (int steps = 0; steps < kMostSteps; ++steps) {
    JobStatus status = pool().jobs().find(job).value();
    if (status.state != JobState::kRunning) return status;
    catalog().require_writable();
    if (!step()) clock.advance(milliseconds(100));
  }
  fail(ELOOP, "job {} never ends", number(job));
}

JobStatus TestPool::run(JobKind kind, const std::string& path) {
  JobStatus status = wait_for(start_job(pool(), {.kind = kind, .inode = find(path)}));
  if (status.state != JobState::kDone) fail(EIO, "{} failed: {}", job_kind_name(kind), status.message);
  return status;
}

Health TestPool::health() { return HealthMonitor(pool(), "/mnt").report(); }

StripePtr TestPool::first_stripe(const std::string& path) {
  const InodeId inode = find(path);
  return catalog().transact([&](Transaction& txn) {
    const ObjectId object = txn.objects().of_file(inode, 0, 1).at(0).id;
    return txn.stripes().get(
        txn.extents().front(object, Layer::kPrimary, 0, kObjectBytes).extents.at(0).stripe);
  });
}

std::pair<InodeId, std::string> TestPool::split(const std::string& path) {
  const size_t slash = path.rfind('/');
  return {find(slash == std::string::npos ? "" : path.substr(0, slash)), path.substr(slash + 1)};
}

InodeId TestPool::find(const std::string& path) {
  if (path.empty()) return kRootInode;
  const auto [parent, name] = split(path);
  const std::optional<Attributes> found = tree().lookup(parent, name);
  if (!found) fail(ENOENT, "no file {}", path);
  tree().forget(found->id, 1);
  return found->id;
}

InodeId TestPool::make(const std::string& path, uint32_t mode) {
  const auto [parent, name] = split(path);
  const InodeId inode = tree().make(parent, name, {.mode = mode}).id;
  tree().forget(inode, 1);
  return inode;
}

InodeId TestPool::make_directory(const std::string& path) { return make(path, S_IFDIR | 0755); }

InodeId TestPool::write(const std::string& path, std::string_view bytes, uint64_t offset) {
  const auto [parent, name] = split(path);
  const std::optional<Attributes> found = tree().lookup(parent, name);
  if (found) tree().forget(found->id, 1);
  const InodeId inode = found ? found->id : make(path, S_IFREG | 0644);
  for (size_t done = 0; done < bytes.size(); done += kMiB)
    tree().write(inode, offset + done, bytes_of(bytes.substr(done, kMiB)));
  return inode;
}

std::string prose(uint64_t seed, size_t size) {
  static const std::string kWords = [] {
    std::string letters = pattern(0, 2048);
    for (char& letter : letters) letter = static_cast<char>('a' + static_cast<uint8_t>(letter) % 26);
    return letters;
  }();
  Random dice(seed);
  std::string text;
  while (text.size() < size) text.append(kWords, dice.below(256) * 8, 8);
  text.resize(size);
  return text;
}

std::string read_from(ReadableTree& tree, InodeId inode, uint64_t offset, uint64_t length) {
  std::vector<uint8_t> bytes(std::min(length, minus(tree.attributes(inode).size, offset)));
  ReadCursor cursor;
  size_t done = 0;
  for (size_t got = 1; done < bytes.size() && got != 0; done += got) {
    got = tree.read(inode, offset + done,
                    MutableBytes(bytes).subspan(done, std::min<size_t>(kMiB, bytes.size() - done)), cursor);
  }
  return std::string(text_of(bytes).substr(0, done));
}

InodeId TestPool::copy(const std::string& from, const std::string& to, Span span, uint64_t offset) {
  const InodeId inode = write(to, "");
  ReadCursor cursor;
  while (const uint64_t done = tree().copy(tree(), find(from), span, cursor, inode, offset)) {
    span.from += done;
    offset += done;
  }
  return inode;
}

std::vector<std::string> TestPool::list(const std::string& path) {
  std::vector<std::string> names;
  tree().list(find(path), 2, false, [&](const Listed& listed) {
    names.emplace_back(listed.name);
    return true;
  });
  std::ranges::sort(names);
  return names;
}

void TestPool::remove(const std::string& path) {
  const auto [parent, name] = split(path);
  S_ISDIR(tree().attributes(find(path)).mode) ? tree().remove_directory(parent, name)
                                              : tree().unlink(parent, name);
}

void TestPool::rename(const std::string& from, const std::string& to) {
  const auto [parent, name] = split(from);
  const auto [new_parent, new_name] = split(to);
  tree().rename(parent, name, new_parent, new_name, RenameMode::kReplace);
}

uint64_t TestPool::shard_bytes(const std::string& only_disk) {
  uint64_t bytes = 0;
  for (const std::string& path : only_disk.empty() ? paths_ : std::vector{only_disk}) {
    if (!disks.exists(path)) continue;
    const SimDevice device = disks.inspect(path);
    for (const auto& [name, node] : device.names.all())
      bytes += name.starts_with("shards/") ? node->allocated_bytes() : 0;
  }
  return bytes;
}

}  // namespace terrace::test
