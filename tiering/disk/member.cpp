#include "tiering/disk/member.h"

#include <algorithm>
#include <array>
#include <thread>
#include <utility>

#include "codec/geometry.h"
#include "tiering/base/at_exit.h"
#include "tiering/base/invariant.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"

namespace terrace {

const char* member_state_name(MemberState state) {
  return std::array{"online", "read-only", "missing", "failed", "offline"}.at(static_cast<size_t>(state));
}

Attachment attachment_for(const std::string& path, std::shared_ptr<Disk> disk, LabelPair labels) {
  // Field by field: GCC 12 destroys twice what an initialiser list has made when a later part throws.
  Attachment attachment;
  attachment.identity = disk->identity();
  attachment.space = disk->space();
  attachment.backing = disk->backing();
  attachment.copied = disk->was_copied(kSettledLabelFile);
  attachment.path = path;
  attachment.disk = std::move(disk);
  attachment.labels = std::move(labels);
  return attachment;
}

Attachment examine(DiskSource& disks, const std::string& path, bool salvaging) {
  const std::shared_ptr<Disk> disk = disks.open(path);
  const std::optional<LabelPair> labels = read_labels(*disk);
  if (!labels) fail(ENOENT, "it has no Terrace label (is the disk mounted?)");
  try {
    return attachment_for(path, disk, *labels);
  } catch (const Error&) {
    if (!salvaging) throw;
  }
  Attachment bare{path, disk, *labels};
  bare.backing.directory = path;
  return bare;
}

Member::Member(DiskId id, std::string path, const Environment& environment,
               std::shared_ptr<std::atomic<uint64_t>> changes, std::shared_ptr<FileBudget> budget)
    : id_(id),
      environment_(environment),
      changes_(std::move(changes)),
      budget_(std::move(budget)),
      queue_(environment.execution, environment.clock) {
  view_.path = std::move(path);
}

Backing Member::backing() const {
  const MutexLock lock(mutex_);
  return backing_;
}

MemberView Member::view() const {
  const MutexLock lock(mutex_);
  return view_;
}

std::shared_ptr<Volume> Member::volume() const {
  const MutexLock lock(mutex_);
  return volume_;
}

std::optional<LabelPair> Member::labels() const {
  const MutexLock lock(mutex_);
  return labels_;
}

void Member::note_labels(const LabelPair& labels) {
  const MutexLock lock(mutex_);
  labels_ = labels;
}

Duration Member::stuck_for() const {
  const Duration stuck = queue_.stuck_for();
  return stuck == Duration{} ? stuck : spindle_.without_start(stuck);
}

OperationPtr Member::read(Lane lane, uint64_t bytes, Work work, FilePart part) {
  return submit(lane, bytes, false, std::move(work), part);
}
OperationPtr Member::write(Lane lane, uint64_t bytes, Work work) {
  return submit(lane, bytes, true, std::move(work), {});
}

std::shared_ptr<AlignedBuffer> Member::read_promptly(const std::string& name, uint64_t offset, size_t bytes,
                                                     Caching caching) {
  constexpr Duration kLimit = std::chrono::milliseconds(4);
  constexpr size_t kMostAtOnce = 4;
  const bool direct = caching == Caching::kDirect;
  if (direct) WaitingBan::ensure_absent("read a disk");
  if (direct && spindle_.may_be_asleep()) return nullptr;
  if (direct ? busy_seconds() + speed_.seconds_for(bytes) > seconds_of(kLimit) / 4
             : stuck_for() > 25 * kLimit)
    return nullptr;
  // Should the kernel block after all, later reads go to the queue, where a stall is seen.
  const Duration start = environment_.clock.steady();
  {
    const MutexLock lock(mutex_);
    if (prompt_reads_.size() == kMostAtOnce ||
        (!prompt_reads_.empty() && start - prompt_reads_.front() > kLimit / 4))
      return nullptr;
    prompt_reads_.push_back(start);
  }
  const AtExit ended([this, start] {
    const MutexLock lock(mutex_);
    prompt_reads_.erase(std::ranges::find(prompt_reads_, start));
  });
  const std::shared_ptr<Volume> attached = volume();
  const std::shared_ptr<File> file = attached ? attached->if_open(name) : nullptr;
  if (!file) return nullptr;
  auto buffer = std::make_shared<AlignedBuffer>(bytes);
  const bool done = file->read_promptly(offset, buffer, kLimit);
  if (const Duration took = environment_.clock.steady() - start; direct && (done || took >= kLimit)) {
    counters_.read_bytes += bytes;
    speed_.observe(bytes, seconds_of(took));
    queue_.note_user();
    spindle_.note_end(true);
  }
  return done ? buffer : nullptr;
}

OperationPtr Member::submit(Lane lane, uint64_t bytes, bool writes, Work work, FilePart part) {
  std::shared_ptr<Volume> attached = volume();
  if (!attached || (writes && !writable())) {
    const MemberView now = view();
    return Operation::ended(Error(ENXIO, fmt::format("cannot use {}: {}", quote(now.path), now.cause)));
  }
  // A disk that hangs must not pass for one that starts again and again.
  if (spindle_.may_be_asleep() && queue_.stuck_for() < environment_.stalled_after) spindle_.expect_start();
  if (writes || bytes != 0) spindle_.note_request();
  const uint64_t file = part.file;
  DiskPlace place{.offset = part.offset};
  // Files whose place is not known come last, in the order in which they were made.
  if (lane == Lane::kReadAhead) place.file = speed_.place_of(file).value_or(1 + static_cast<double>(file));
  return queue_.submit(
      lane, speed_.seconds_for(bytes, file),
      [self = shared_from_this(), attached = std::move(attached), lane, bytes, writes, file,
       work = std::move(work)] { self->run(*attached, lane, bytes, writes, work, file); },
      writes ? Direction::kWrite : Direction::kRead, place);
}

// Memory may lack in the middle of a sync, which must not be repeated. Descriptors lack only before it.
void Member::run_patiently(Volume& volume, bool writes, const Work& work) {
  // Together well under stalled_after, or waiting for the host would look like a slow disk.
  constexpr int kTries = 10;
  for (int tries = 1;; ++tries) {
    try {
      return work(volume);
    } catch (const Error& error) {
      const bool repeatable = is_host_shortage(error.code()) && (error.code() != ENOMEM || !writes);
      // Waiting has just been in vain, and each caller may try many times.
      const bool lasts = tries > 1 && host_trouble(std::chrono::seconds(1));
      if (!repeatable || tries == kTries || lasts || closed_) throw;
    }
    budget_->close_idle_files();
    if (tries > 1 && environment_.execution == Execution::kThreads)
      std::this_thread::sleep_for(environment_.stalled_after / (4 * kTries));
  }
}

void Member::note_host_trouble(const Error& error) {
  const MutexLock lock(mutex_);
  const Duration now = environment_.clock.steady();
  const bool news = !host_trouble_ || host_trouble_->first.code() != error.code() ||
                    now - host_trouble_->second > std::chrono::minutes(1);
  if (news) log_warning("{}", error.what());
  host_trouble_.emplace(error, now);
}

std::optional<Error> Member::host_trouble(Duration age) const {
  const MutexLock lock(mutex_);
  if (!host_trouble_ || environment_.clock.steady() - host_trouble_->second > age) return std::nullopt;
  return host_trouble_->first;
}

void Member::run(Volume& volume, Lane lane, uint64_t bytes, bool writes, const Work& work, uint64_t file) {
  const Duration start = environment_.clock.steady();
  const bool was_starting = spindle_.is_starting();
  try {
    run_patiently(volume, writes, work);
  } catch (const Error& error) {
    if (closed_) throw;
    const bool of_host = is_host_trouble(error.code());
    if (of_host) note_host_trouble(error);
    // A lack of permission lasts, so writes must go elsewhere meanwhile. The rest concerns all disks alike.
    if (of_host && error.code() != EACCES) throw;
    const bool full = error.code() == ENOSPC || error.code() == EDQUOT;
    // Whoever misses a file knows whether it should have been there.
    if (error.code() != ENOENT && !full && !of_host)
      ++(writes ? counters_.write_errors : counters_.read_errors);
    if (still_there(volume, error.code() == EIO) && writes && error.code() != ENOENT) note_write_error(error);
    throw Error(full ? ENOSPC : error.code(), error.what());
  }
  if (closed_) return;
  const Duration end = environment_.clock.steady();
  // It may have waited in the disk for the operation ahead of it.
  const Duration took =
      end - (keeps_one_waiting(lane) ? std::max(start, overlapped_ended_at_.exchange(end)) : start);
  // A write may have gone no further than a cache.
  if (writes || bytes != 0) spindle_.note_end(!writes);
  if (writes) {
    counters_.written_bytes += bytes;
    if (bytes != 0) failed_writes_ = 0;
    measure_space(volume);
  } else {
    counters_.read_bytes += bytes;
    if (!was_starting) speed_.observe(bytes, seconds_of(took), file);
  }
}

bool Member::still_there(Volume& volume, bool ask_the_disk) {
  if (salvaging_) return true;
  try {
    ask_the_disk ? volume.read_label() : volume.check_label();
    return true;
  } catch (const Error& error) {
    if (is_host_shortage(error.code())) {
      budget_->close_idle_files();  // the admin socket needs a descriptor too
      return true;
    }
    if (&volume != this->volume().get()) return false;
    if (error.code() == EACCES) {
      detach(MemberState::kMissing, error.what(), true);
    } else if (error.code() == ENOENT) {
      detach(MemberState::kMissing, "its label is gone");
    } else {
      detach(MemberState::kFailed, errno_text(error.code()));
    }
    return false;
  }
}

void Member::note_write_error(const Error& error) {
  constexpr uint32_t kFailuresInARow = 3;
  const MutexLock lock(mutex_);
  const Duration now = environment_.clock.steady();
  if (error.code() == ENOSPC || error.code() == EDQUOT) {
    // Quotas and btrfs refuse writes while they still report free space.
    full_until_ = now + std::chrono::seconds(2);
    view_.space.available_bytes = 0;
    ++*changes_;
    return;
  }
  log_warning("{}", error.what());
  if ((++failed_writes_ < kFailuresInARow && error.code() != EROFS) || !writable()) return;
  if (error.code() == EROFS) return turn_read_only(kReadOnlyFilesystem, false);
  const bool denied = error.code() == EACCES;
  turn_read_only(denied ? error.what() : "writing fails: " + errno_text(error.code()), denied);
}

void Member::turn_read_only(const std::string& cause, bool denied) {
  retry_pause_ = std::clamp<Duration>(2 * retry_pause_, std::chrono::seconds(1), std::chrono::minutes(10));
  retry_writing_at_ = environment_.clock.steady() + retry_pause_;
  change_state(MemberState::kReadOnly, cause, denied);
}

void Member::suspend_writes(const std::string& cause, bool denied) {
  const MutexLock lock(mutex_);
  if (writable()) turn_read_only(cause, denied);
}

bool Member::was_full_lately() const {
  const MutexLock lock(mutex_);
  return full_until_ != Duration{} && environment_.clock.steady() < full_until_ + std::chrono::hours(24);
}

DiskId Member::stranger() const {
  const MutexLock lock(mutex_);
  return stranger_;
}

void Member::measure_space(Volume& volume) {
  DiskSpace space;
  try {
    space = volume.disk().space();
  } catch (const Error&) {
    still_there(volume);
    return;
  }
  const MutexLock lock(mutex_);
  if (closed_) return;
  if (environment_.clock.steady() < full_until_) space.available_bytes = 0;
  if (space.available_bytes != view_.space.available_bytes) ++*changes_;
  view_.space = space;
  if (space.read_only && writable()) change_state(MemberState::kReadOnly, kReadOnlyFilesystem);
}

void Member::await(const OperationPtr& operation, Patience patience) {
  while (!Operation::wait_any({&operation, 1}, environment_.stalled_after / 10)) {
    check_pulse();
    if (patience == Patience::kBrief && stalled()) fail(ETIMEDOUT, "{} does not answer", quote(view().path));
  }
  if (const Error* error = operation->error()) throw Error(*error);
}

void Member::check_pulse() {
  if (stuck_for() < environment_.failed_after) return;
  const std::string cause = "it has not answered for " + format_duration(environment_.failed_after);
  if (readable()) detach(MemberState::kFailed, cause);
  queue_.abandon(Error(ETIMEDOUT, fmt::format("cannot use {}: {}", quote(view().path), cause)));
}

void Member::change_state(MemberState state, const std::string& cause, bool denied) {
  view_.denied = denied;
  if (state == view_.state && cause == view_.cause) return;
  if (state != MemberState::kOnline) {
    log_warning("disk {} ({}) is {}: {}", number(id_), quote(view_.path),
                state == MemberState::kReadOnly ? "read-only" : "away", cause);
  } else if (!view_.cause.empty()) {
    log_info("disk {} ({}) is back", number(id_), quote(view_.path));
  }
  state_ = view_.state = state;
  view_.cause = cause;
  ++*changes_;
}

void Member::attach(Attachment attachment) {
  const MutexLock lock(mutex_);
  if (closed_ || offline()) return;
  volume_ = std::make_shared<Volume>(std::move(attachment.disk), budget_);
  backing_ = std::move(attachment.backing);
  labels_ = std::move(attachment.labels);
  salvaging_ = attachment.salvaging;
  view_.path = std::move(attachment.path);
  view_.identity = std::move(attachment.identity);
  view_.space = attachment.space;
  speed_.assume(view_.identity.rotational);
  spindle_.attach(view_.identity.rotational);
  failed_writes_ = 0;
  ++attachments_;
  const bool read_only = view_.space.read_only;
  change_state(read_only ? MemberState::kReadOnly : MemberState::kOnline,
               read_only ? kReadOnlyFilesystem : "");
}

void Member::detach(MemberState state, const std::string& cause, bool denied) {
  // Closed after the lock is released. It lets the admin unmount the dead filesystem.
  std::shared_ptr<Volume> closing;
  const MutexLock lock(mutex_);
  if (volume_) old_volume_ = volume_;
  closing.swap(volume_);
  if (!offline()) change_state(state, cause, denied);
}

void Member::allow_return() {
  const MutexLock lock(mutex_);
  if (offline()) change_state(MemberState::kMissing, "it has not been looked for yet");
}

bool Member::has_let_go() const {
  const MutexLock lock(mutex_);
  return !volume_ && old_volume_.expired();
}

OperationPtr Member::probe(std::shared_ptr<const Roster> roster, std::vector<std::string> paths,
                           bool may_write) {
  check_pulse();
  if (stalled()) return Operation::ended(Error(ETIMEDOUT, "no answer"));
  if (offline()) return Operation::ended();
  {
    const MutexLock lock(mutex_);
    if (probe_ && !probe_->done()) return probe_;
  }
  OperationPtr probe = queue_.submit(
      Lane::kRead, 0,
      [self = shared_from_this(), roster = std::move(roster), paths = std::move(paths), may_write] {
        const std::shared_ptr<Volume> attached = self->volume();
        if (!attached) return self->look_for_return(*roster, paths);
        if (!self->still_there(*attached)) return;
        self->measure_space(*attached);
        attached->disk().try_lock();
        if (may_write) self->retry_writing(*attached);
      });
  const MutexLock lock(mutex_);
  return probe_ = probe;
}

void Member::retry_writing(Volume& volume) {
  {
    const MutexLock lock(mutex_);
    if (closed_ || view_.state != MemberState::kReadOnly || view_.space.read_only) return;
    if (environment_.clock.steady() < retry_writing_at_) return;
    retry_writing_at_ = environment_.clock.steady() + retry_pause_;
  }
  const auto file = volume.create(kWriteTestFile, Caching::kBuffered);
  file->write(0, std::vector<uint8_t>(kBlockBytes));
  file->sync();
  volume.remove(kWriteTestFile);
  const MutexLock lock(mutex_);
  failed_writes_ = 0;
  if (view_.state != MemberState::kReadOnly) return;
  ++resumptions_;
  change_state(MemberState::kOnline, "");
}

void Member::look_for_return(const Roster& roster, const std::vector<std::string>& paths) {
  {
    // Work that was given up may still land, and must not do so after newer work.
    const MutexLock lock(mutex_);
    if (!old_volume_.expired()) return;
    stranger_ = {};
  }
  for (const std::string& path : paths) {
    try {
      Attachment found = examine(environment_.disks, path);
      const Label& label = found.labels.label();
      if (label.roster.pool != roster.pool) continue;
      if (label.self != id_) {
        const MutexLock lock(mutex_);
        if (path == view_.path) stranger_ = label.self;
        continue;
      }
      if (!roster.descends_from(label.roster)) {
        return detach(MemberState::kFailed,
                      "it holds changes that this mount has not seen: unmount, and mount again");
      }
      if (found.disk->try_lock()) return attach(std::move(found));
    } catch (const Error& error) {
      // It is still away. The reason matters when it changes to or from a lack of permission.
      const MemberView now = view();
      const bool denied = error.code() == EACCES;
      if (path == now.path && denied != now.denied && !is_host_shortage(error.code()))
        detach(MemberState::kMissing, error.what(), denied);
    }
  }
}

void Member::close() {
  closed_ = true;
  queue_.stop();
  std::shared_ptr<Volume> closing;
  const MutexLock lock(mutex_);
  closing.swap(volume_);
  state_ = view_.state = MemberState::kMissing;
  view_.cause = "it has been closed";
}

}  // namespace terrace
