#include "tiering/store/file_writer.h"

#include <algorithm>
#include <utility>

#include "tiering/store/file_ranges.h"

namespace terrace {

// It uses no table, and so runs only once.
void FileWriter::buffer(Transaction& txn, const Inode& record, uint64_t offset, uint64_t size,
                        const Chunk& chunk, bool stream) {
  const InodeId inode = record.id;
  const uint64_t length = chunk.bytes.size();
  const bool was_eager = use_.flusher.is_eager(txn);
  use_.buffer(txn).edit(inode, [&](BufferedFile& file) {
    file.size = std::max(size, offset + length);
    file.project = record.project;
    BufferedBytes& dirty = file.dirty;
    dirty.growth += file.size - size;
    dirty.is_stream = stream || (dirty.is_stream && !dirty.ranges.empty());
    dirty.runs += std::exchange(dirty.next_offset, offset + length) == offset ? 0 : 1;
    dirty.ranges.put(offset, chunk);
  });
  use_.activity.user_written_bytes += length;
  use_.streams(txn).note_write(inode, offset, length);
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
    if (use_.flusher.is_outrun(txn, bytes.size())) use_.streams(txn).note_full_buffer();
    const bool stream = use_.streams(txn).is_stream(use_.space(txn), file);
    require_possible(offset.value_or(size), bytes.size());
    use_.quotas.admit_size(txn, inode, offset.value_or(size) + bytes.size());
    use_.gate.admit_write(txn, pending, offset.value_or(size), stream);
    // An early stream may yet be mirrored, if little of it is flushed at a time. So the gate was not told of
    // it.
    const bool codes = stream || use_.streams(txn).is_early_stream(use_.space(txn), file, bytes.size(),
                                                                   offset.value_or(size) >= size);
    stamp(txn, inode, time);
    buffer(txn, txn.inodes().get(inode), offset.value_or(size), size, chunk, codes);
  });
}

void FileWriter::expect_cold_writes(InodeId inode) {
  use_.gate.change(Growth::kNone, [&](Transaction& txn) { use_.streams(txn).expect_cold_writes(inode); });
}

void FileWriter::end_cold_writes(InodeId inode) {
  use_.catalog.transact([&](Transaction& txn) { use_.streams(txn).end_cold_writes(inode); });
}

}  // namespace terrace
