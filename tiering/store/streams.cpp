#include "tiering/store/streams.h"

#include <algorithm>
#include <bitset>

namespace terrace {
namespace {

// So many files can be followed as streams at one time.
constexpr size_t kRunsRemembered = 256;

// An owner who has set the cutoff, or given the hot tier disks of its own, wants it used.
bool may_code_early(Space& space) {
  return !space.settings().get(Setting::kStreamCutoff) &&
         std::ranges::none_of(space.members(), [](const MemberSpace& member) {
           return member.takes_data() && member.record.disk_class == DiskClass::kHot;
         });
}

// While hard disks sleep, a hot tier that has disks of its own takes streams too, until it is half full.
bool lets_disks_sleep(Space& space, uint32_t redundancy) {
  if (space.settings().get(Setting::kStreamCutoff) || space.hot_used() >= space.hot_size() / 2) return false;
  std::bitset<kMaxMembers + 1> hot_domains;
  bool any_sleeps = false;
  for (const MemberSpace& member : space.members()) {
    if (member.takes_data() && !member.takes_coded())
      hot_domains.set(member.record.slot % hot_domains.size());
    any_sleeps = any_sleeps || member.member->spindle().may_be_asleep();
  }
  return any_sleeps && hot_domains.count() > redundancy;
}

}  // namespace

bool Streams::is_stream(Space& space, const Inode& file) {
  if (file.policy.pin != Pin::kAuto) return file.policy.pin == Pin::kCold;
  if (cold_.find(file.id) != nullptr) {
    activity_.cold_writes_until = clock_.steady() + std::chrono::minutes(1);
    return true;
  }
  const WriteRun* run = runs_.find(file.id);
  return run != nullptr && run->bytes() >= space.settings().stream_cutoff(space.hot_size()) &&
         !lets_disks_sleep(space, file.policy.redundancy);
}

bool Streams::is_early_stream(Space& space, const Inode& file, uint64_t length, bool appends) {
  // A shorter piece would cost its reader more seeking than reading.
  constexpr uint64_t kLeastRunBytes = kMiB;
  // Shorter overwrites are a database's. In a small file they look like a run.
  constexpr uint64_t kLeastOverwriteBytes = 128 * kKiB;
  if (file.policy.pin != Pin::kAuto || (!appends && length < kLeastOverwriteBytes)) return false;
  const WriteRun* run = runs_.find(file.id);
  return run != nullptr && run->bytes() >= kLeastRunBytes && clock_.steady() < outrun_until_ &&
         may_code_early(space);
}

void Streams::note_write(InodeId inode, uint64_t offset, uint64_t length) {
  if (length >= kBlockBytes || runs_.find(inode) != nullptr) runs_[inode].add(offset, length);
  if (runs_.size() > kRunsRemembered) runs_.erase_oldest();
}

void Streams::expect_cold_writes(InodeId inode) {
  cold_[inode] = true;
  if (cold_.size() > kRunsRemembered) cold_.erase_oldest();
}

// The buffer holds a second's writing, so writers that outrun the disks fill it again within that time.
void Streams::note_full_buffer() { outrun_until_ = clock_.steady() + std::chrono::seconds(1); }

}  // namespace terrace
