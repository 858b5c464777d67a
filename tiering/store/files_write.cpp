// Files: writing, and the waits and refusals that keep the buffer, the hot tier and the pool from
// overflowing.
#include <algorithm>
#include <utility>

#include "tiering/store/files.h"
#include "tiering/store/unlocked.h"

namespace terrace {

FileSpace Files::space(uint32_t redundancy) {
  const Ledger& ledger = store_.catalog.ledger();
  const uint64_t available = store_.space.available(redundancy);
  const uint64_t used = ledger.get(Account::kMirroredBytes) + ledger.get(Account::kCodedBytes) +
                        ledger.get(Account::kReservedBytes);
  return {used + available, minus(available, store_.buffer.load().total)};
}

void Files::admit_change(Lock& lock, bool grows) {
  // Bounds the memory of a transaction, should the flusher fall behind.
  constexpr uint64_t kMostChanges = 200'000;
  store_.catalog.require_writable();
  if (grows) store_.catalog.require_commits();
  if (store_.catalog.changes() > kMostChanges) unlocked(lock, [&] { store_.flusher.commit(); });
  while (grows && store_.space.working_room(store_.members.roster()->redundancy) == 0) {
    if (!unlocked(lock, [&] { return store_.relieve(Shortage::kSpace); })) fail(ENOSPC, "the pool is full");
  }
}

bool Files::is_stream(InodeId inode, const Policy& policy) {
  if (policy.pin != Pin::kAuto) return policy.pin == Pin::kCold;
  const WriteRun* run = runs_.find(inode);
  return run != nullptr && run->bytes() >= store_.space.settings().stream_cutoff(store_.space.hot_size());
}

// False if it changed something, and the caller must look again.
bool Files::make_space(Lock& lock, uint32_t redundancy, uint64_t bytes, bool reserved) {
  Space& space = store_.space;
  const auto promised = [&](uint64_t wanted) { return reserved || space.available(redundancy) >= wanted; };
  const uint64_t buffered = store_.buffer.load().total;
  if (promised(buffered + bytes) && space.mirror_room(redundancy) >= buffered + bytes) return true;
  if (buffered != 0) {
    store_.flusher.drain(lock);
    return false;
  }
  const Shortage shortage = promised(bytes) ? Shortage::kSpace : Shortage::kPromise;
  if (unlocked(lock, [&] { return store_.relieve(shortage); }) || store_.buffer.load().total != 0)
    return false;
  // The last bytes pass through the working reserve, one write at a time.
  const uint64_t room = reserved ? space.working_room(redundancy) / 2
                                 : std::max(space.coded_room(redundancy), space.mirror_room(redundancy));
  if (!promised(bytes) || room < bytes) fail(ENOSPC, "the pool is full");
  return true;
}

void Files::admit_write(Lock& lock, InodeId inode, std::optional<uint64_t> offset, uint64_t length) {
  const uint64_t cost = length + ByteRanges::kOverhead;
  while (true) {
    admit_change(lock, false);
    const Policy policy = store_.catalog.inodes().get(inode).policy;
    const bool stream = is_stream(inode, policy);
    if (store_.flusher.is_full(cost, stream, policy.redundancy)) {
      store_.flusher.drain(lock);
      continue;
    }
    const uint64_t hot_used = store_.space.hot_used();
    const uint64_t arriving = (store_.buffer.load().total_for_hot_tier + cost) * (policy.redundancy + 1);
    if (!stream && hot_used != 0 && hot_used + arriving > store_.space.hot_size() &&
        store_.clock().steady() >= press_hot_tier_at_) {
      // A tier that cannot be emptied overflows, rather than fail the write.
      if (!unlocked(lock, [&] { return store_.relieve(Shortage::kHotTier); })) {
        press_hot_tier_at_ = store_.clock().steady() + std::chrono::milliseconds(200);
      }
      continue;
    }
    const bool tight = store_.space.available(policy.redundancy) < store_.buffer.load().total + cost;
    const bool reserved = tight && offset && bytes_in(inode, *offset, *offset + length, true) == length;
    if (make_space(lock, policy.redundancy, cost, reserved)) return;
  }
}

void Files::write(Lock& lock, InodeId inode, std::optional<uint64_t> offset, Chunk chunk) {
  constexpr size_t kRunsRemembered = 256;
  const uint64_t length = chunk.bytes.size();
  if (length == 0) return;
  if (offset.value_or(0) > kMaxFileBytes - length)
    fail(EFBIG, "a file holds at most {}", format_size(kMaxFileBytes));
  admit_write(lock, inode, offset, length);

  const Inode& record = store_.catalog.inodes().get(inode);
  const uint64_t old_size = size(record);
  const uint64_t at = offset.value_or(old_size);
  if (at > kMaxFileBytes - length) fail(EFBIG, "a file holds at most {}", format_size(kMaxFileBytes));
  const bool stream = is_stream(inode, record.policy);
  const bool was_eager = store_.flusher.is_eager();
  store_.buffer.edit(inode, [&](BufferedFile& file) {
    file.size = std::max(old_size, at + length);
    file.dirty_is_stream = stream || (file.dirty_is_stream && !file.dirty.empty());
    file.dirty.put(at, std::move(chunk));
  });
  store_.hot_tier.activity().user_written_bytes += length;
  if (length >= 4 * kKiB || runs_.find(inode) != nullptr) runs_[inode].add(at, length);
  if (runs_.size() > kRunsRemembered) runs_.erase_oldest();
  if (!was_eager && store_.flusher.is_eager()) store_.wake_flusher();
}

}  // namespace terrace
