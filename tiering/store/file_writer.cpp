#include "tiering/store/file_writer.h"

#include <algorithm>
#include <utility>

#include "tiering/store/file_ranges.h"

namespace terrace {

bool FileWriter::is_stream(Transaction& txn, const Inode& file) {
  if (file.policy.pin != Pin::kAuto) return file.policy.pin == Pin::kCold;
  const WriteRun* run = runs_(txn).find(file.id);
  Space& space = use_.space(txn);
  return run != nullptr && run->bytes() >= space.settings().stream_cutoff(space.hot_size());
}

// It uses no table, and so runs only once.
void FileWriter::buffer(Transaction& txn, InodeId inode, uint64_t offset, uint64_t size, const Chunk& chunk,
                        bool stream) {
  // So many files can be followed as streams at one time.
  constexpr size_t kRunsRemembered = 256;
  const uint64_t length = chunk.bytes.size();
  const bool was_eager = use_.flusher.is_eager(txn);
  use_.buffer(txn).edit(inode, [&](BufferedFile& file) {
    file.size = std::max(size, offset + length);
    BufferedBytes& dirty = file.dirty;
    dirty.is_stream = stream || (dirty.is_stream && !dirty.ranges.empty());
    dirty.runs += std::exchange(dirty.next_offset, offset + length) == offset ? 0 : 1;
    dirty.ranges.put(offset, chunk);
  });
  use_.activity.user_written_bytes += length;
  LruMap<InodeId, WriteRun>& runs = runs_(txn);
  if (length >= kBlockBytes || runs.find(inode) != nullptr) runs[inode].add(offset, length);
  if (runs.size() > kRunsRemembered) runs.erase_oldest();
  if (!was_eager && use_.flusher.is_eager(txn)) use_.flush_bell.ring();
}

void FileWriter::write(InodeId inode, std::optional<uint64_t> offset, Bytes bytes,
                       const std::shared_ptr<AlignedBuffer>& holder, const std::optional<Timestamp>& time) {
  const Chunk chunk = Chunk::from(holder, bytes, use_.memory);
  PendingWrite pending{inode, bytes.size()};
  use_.gate.change(Growth::kNone, [&](Transaction& txn) {
    const Inode& file = regular_file(txn, inode);
    if (bytes.empty()) return;
    const uint64_t size = use_.buffer(txn).size_of(file);
    const bool stream = is_stream(txn, file);
    require_possible(offset.value_or(size), bytes.size());
    use_.gate.admit_write(txn, pending, offset.value_or(size), stream);
    stamp(txn, inode, time);
    buffer(txn, inode, offset.value_or(size), size, chunk, stream);
  });
}

}  // namespace terrace
