// One member while the pool is open: its queue, its health and its counters. Thread-safe.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tiering/base/mutex.h"
#include "tiering/disk/environment.h"
#include "tiering/disk/label_files.h"
#include "tiering/disk/speed.h"
#include "tiering/disk/spindle.h"
#include "tiering/disk/volume.h"

namespace terrace {

// Made and removed again, to see whether a read-only member can be written.
inline constexpr char kWriteTestFile[] = "write-test";
// The cause of a member being read-only, when that is its filesystem's own word.
inline constexpr char kReadOnlyFilesystem[] = "its filesystem is read-only";

enum class MemberState {
  kOnline,
  kReadOnly,  // writes fail
  kMissing,   // no directory with its label
  kFailed,    // gives errors, or no answer
  kOffline,   // let go of, on the admin's word
};

const char* member_state_name(MemberState state);

// A labelled directory, opened.
struct Attachment {
  std::string path;
  std::shared_ptr<Disk> disk;
  LabelPair labels;
  DiskIdentity identity;
  DiskSpace space;
  bool labelled = true;  // if not, `labels` is made up, and only an export may use it
  Backing backing;
  bool copied = false;     // a program copied its label here
  bool salvaging = false;  // no error takes it out of use, because another file may still be readable
};
// Throws if the directory cannot be read, and ENOENT if it has no label. For `salvaging`, a label will do.
Attachment examine(DiskSource& disks, const std::string& path, bool salvaging = false);
// Asks the disk for all else that an Attachment holds.
Attachment attachment_for(const std::string& path, std::shared_ptr<Disk> disk, LabelPair labels);

struct MemberView {
  MemberState state = MemberState::kMissing;
  std::string cause;  // of any state but kOnline
  std::string path;
  DiskIdentity identity;
  DiskSpace space;
  bool denied = false;  // the cause is a lack of permission, and the disk may well be sound
};

struct MemberCounters {
  std::atomic<uint64_t> read_errors = 0;
  std::atomic<uint64_t> write_errors = 0;
  std::atomic<uint64_t> checksum_errors = 0;
  std::atomic<uint64_t> read_bytes = 0;  // since the mount, as is written_bytes
  std::atomic<uint64_t> written_bytes = 0;
};

enum class Patience {
  kBrief,  // another disk can do the work: give up once this one has stalled
  kFull,   // wait until it counts as failed
};

class Member : public std::enable_shared_from_this<Member> {
 public:
  // `changes` is raised whenever the state or the free space changes.
  Member(DiskId id, std::string path, const Environment& environment,
         std::shared_ptr<std::atomic<uint64_t>> changes, std::shared_ptr<FileBudget> budget);

  DiskId id() const { return id_; }
  MemberView view() const;
  Backing backing() const;
  bool readable() const { return state_ <= MemberState::kReadOnly; }
  bool writable() const { return state_ == MemberState::kOnline; }
  Duration stuck_for() const;
  bool stalled() const { return stuck_for() >= environment_.stalled_after; }
  double busy_seconds() const { return queue_.busy_seconds(!spindle_.is_starting()); }
  bool is_unused() const { return queue_.is_unused(); }
  DiskSpeed& speed() { return speed_; }
  Spindle& spindle() { return spindle_; }
  MemberCounters& counters() { return counters_; }
  // How often it has been attached: after each time, its files may have changed.
  uint64_t attachments() const { return attachments_; }
  // That, and how often it has become writable again: each time, it may have missed deletions.
  uint64_t returns() const { return attachments_ + resumptions_; }
  // Whether it has refused a write for lack of space in the last day, whatever room it reports.
  bool was_full_lately() const;
  // The other member of the pool that the last probe found at this one's path, if any.
  DiskId stranger() const;
  // The last error that was the host's and not the disk's, unless it is older than `age`.
  std::optional<Error> host_trouble(Duration age) const;

  // `work` must own all that it touches, and is repeated if the host lacks descriptors. The disk's errors
  // are counted, and may change the member's state.
  using Work = std::function<void(Volume&)>;
  // What a read reads: a file, by its number for DiskSpeed or 0, and where in it.
  struct FilePart {
    uint64_t file;
    uint64_t offset;
  };
  OperationPtr read(Lane lane, uint64_t bytes, Work work, FilePart part = {});
  OperationPtr write(Lane lane, uint64_t bytes, Work work);
  // Reads an open file on the caller's thread, if the page cache or a quick disk answers at once.
  // Null if not, for whatever reason: the caller then queues the read.
  std::shared_ptr<AlignedBuffer> read_promptly(const std::string& name, uint64_t offset, size_t bytes,
                                               Caching caching);
  // Throws the operation's error, or ETIMEDOUT.
  void await(const OperationPtr& operation, Patience patience = Patience::kFull);
  // Fails the member if it has hung for too long.
  void check_pulse();

  void attach(Attachment attachment);
  // Makes it read-only until a test write succeeds.
  void suspend_writes(const std::string& cause, bool denied = false);
  // An offline member stays so until allow_return().
  void detach(MemberState state, const std::string& cause, bool denied = false);
  void allow_return();
  bool offline() const { return state_ == MemberState::kOffline; }
  // After detach(): whether the last of its files has been closed.
  bool has_let_go() const;
  // Looks whether the member has gone or can be written again; or, if it is away, whether it is
  // back at one of `paths` with a label from this roster's history. Only a read-only member is
  // written to, and only if `may_write`.
  OperationPtr probe(std::shared_ptr<const Roster> roster, std::vector<std::string> paths, bool may_write);
  // The labels on the disk, as last read or written. Empty if it was never seen.
  std::optional<LabelPair> labels() const;
  void note_labels(const LabelPair& labels);
  // Releases the directory. Must be called before the environment goes.
  void close();

 private:
  std::shared_ptr<Volume> volume() const;
  OperationPtr submit(Lane lane, uint64_t bytes, bool writes, Work work, FilePart part);
  void run(Volume& volume, Lane lane, uint64_t bytes, bool writes, const Work& work, uint64_t file);
  void run_patiently(Volume& volume, bool writes, const Work& work);
  void note_host_trouble(const Error& error);
  bool still_there(Volume& volume, bool ask_the_disk = false);
  void note_write_error(const Error& error);
  void turn_read_only(const std::string& cause, bool denied) REQUIRES(mutex_);
  void measure_space(Volume& volume);
  void retry_writing(Volume& volume);
  void look_for_return(const Roster& roster, const std::vector<std::string>& paths);
  void change_state(MemberState state, const std::string& cause, bool denied = false) REQUIRES(mutex_);

  const DiskId id_;
  const Environment environment_;
  const std::shared_ptr<std::atomic<uint64_t>> changes_;
  const std::shared_ptr<FileBudget> budget_;
  MemberCounters counters_;
  DiskSpeed speed_;
  Spindle spindle_{environment_.clock};
  std::atomic<MemberState> state_ = MemberState::kMissing;
  std::atomic<uint64_t> attachments_ = 0;
  std::atomic<uint64_t> resumptions_ = 0;
  std::atomic<uint32_t> failed_writes_ = 0;  // in a row
  std::atomic<bool> closed_ = false;
  std::atomic<bool> salvaging_ = false;
  std::atomic<Duration> overlapped_ended_at_{};

  mutable Mutex mutex_;
  std::vector<Duration> prompt_reads_ GUARDED_BY(mutex_);  // when each that is under way began
  MemberView view_ GUARDED_BY(mutex_);
  Backing backing_ GUARDED_BY(mutex_);
  std::optional<std::pair<Error, Duration>> host_trouble_ GUARDED_BY(mutex_);  // and when
  std::shared_ptr<Volume> volume_ GUARDED_BY(mutex_);
  std::weak_ptr<Volume> old_volume_ GUARDED_BY(mutex_);
  std::optional<LabelPair> labels_ GUARDED_BY(mutex_);
  OperationPtr probe_ GUARDED_BY(mutex_);
  DiskId stranger_ GUARDED_BY(mutex_){};
  Duration retry_writing_at_ GUARDED_BY(mutex_){};
  Duration retry_pause_ GUARDED_BY(mutex_){};
  Duration full_until_ GUARDED_BY(mutex_){};
  DiskQueue queue_;
};

using MemberPtr = std::shared_ptr<Member>;

}  // namespace terrace
