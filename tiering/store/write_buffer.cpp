#include "tiering/store/write_buffer.h"

#include <algorithm>

namespace terrace {

const BufferedFile* WriteBuffer::find(InodeId inode) const {
  const auto found = files_.find(inode);
  return found == files_.end() ? nullptr : &found->second;
}

uint64_t WriteBuffer::size_of(const Inode& inode) const {
  const BufferedFile* file = find(inode.id);
  return file != nullptr ? file->size : inode.size;
}

uint64_t WriteBuffer::allocated_bytes(const Inode& inode) const {
  const BufferedFile* file = find(inode.id);
  if (file == nullptr) return inode.stored_bytes;
  // Buffered bytes may replace stored ones.
  return std::max(inode.stored_bytes, std::min(file->size, inode.stored_bytes + file->dirty.ranges.bytes() +
                                                               file->flushing.ranges.bytes()));
}

void WriteBuffer::count(const BufferedFile& file, int64_t sign) {
  const auto factor = static_cast<uint64_t>(sign);
  if (file.project != InodeId{} &&
      (growth_[file.project] += factor * (file.dirty.growth + file.flushing.growth)) == 0)
    growth_.erase(file.project);
  for (const BufferedBytes* bytes : {&file.dirty, &file.flushing}) {
    const uint64_t cost = factor * bytes->ranges.cost();
    const uint64_t for_hot_tier = bytes->is_stream ? 0 : cost;
    load_.ranges += factor * bytes->ranges.chunks().size();
    load_.runs += factor * bytes->runs;
    load_.total += cost;
    load_.total_for_hot_tier += for_hot_tier;
    if (bytes == &file.flushing) continue;
    load_.dirty += cost;
    load_.dirty_for_hot_tier += for_hot_tier;
    load_.dirty_runs += factor * bytes->runs;
  }
}

}  // namespace terrace
