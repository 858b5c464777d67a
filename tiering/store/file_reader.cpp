#include "tiering/store/file_reader.h"

#include <algorithm>

namespace terrace {
namespace {

// Where the bytes of a read, or of its front, come from.
class ReadLayout {
 public:
  ReadLayout(InodeId inode, uint64_t offset, MutableBytes to)
      : inode_(inode), offset_(offset), to_(to), end_(offset) {}

  // In a file of many small extents, it covers only the front of what was asked for.
  void find(Transaction& txn, const WriteBuffer& buffer, HotTier& hot_tier) {
    if (txn.tables().database().has_lost_changes()) fail(EIO, "the catalog has failed: mount the pool again");
    const Inode& inode = txn.inodes().get(inode_);
    const Pin pin = inode.policy.pin;
    file_size_ = buffer.size_of(inode);
    const uint64_t wanted = std::min(offset_ + to_.size(), std::max(file_size_, offset_));
    if (const BufferedFile* file = buffer.find(inode_)) {
      buffered_.overlay(file->flushing.ranges, offset_, wanted);
      buffered_.overlay(file->dirty.ranges, offset_, wanted);
    }
    for (auto chunk = buffered_.chunks().begin(); end_ < wanted && (end_ == offset_ || !txn.is_spent());) {
      if (chunk != buffered_.chunks().end() && chunk->first == end_) {
        end_ += (chunk++)->second.bytes.size();
      } else {
        add_stored(txn, chunk != buffered_.chunks().end() ? chunk->first : wanted);
      }
    }
    for (const ObjectRead& read : objects_read_) hot_tier.note_read(read.object, pin, read.span, read.hot);
  }

  void read(const Members& members, StripeReader& stripes) {
    read_sources(members, stripes, reads_, Lane::kRead);
    if (std::ranges::any_of(reads_, &SourceRead::failed)) {
      fail(EIO, "cannot read inode {} at byte {}: too many of its shards are away or damaged", number(inode_),
           offset_);
    }
    for (const MutableBytes hole : holes_) std::ranges::fill(hole, 0);
    for (const auto& [start, chunk] : buffered_.chunks()) {
      if (start < end_) copy_bytes(chunk.bytes, to_.subspan(start - offset_));
    }
  }

  uint64_t file_size() const { return file_size_; }
  uint64_t end() const { return end_; }
  const Source* first_source() const { return reads_.empty() ? nullptr : &reads_.front().source; }

 private:
  struct ObjectRead {
    Object object;
    Span span;
    bool hot = false;
  };

  // Goes on from end_ towards `limit`, within one object.
  void add_stored(Transaction& txn, uint64_t limit) {
    const uint64_t start = end_ / kObjectBytes * kObjectBytes;
    uint64_t stop = std::min(limit, start + kObjectBytes);
    if (const std::optional<Object> object = txn.objects().find(inode_, end_ / kObjectBytes)) {
      const SourceRun run = find_sources(txn.tables(), *object, object->within(end_), object->within(stop));
      stop = start + run.to;
      if (!run.sources.empty())
        objects_read_.push_back(
            {*object, {end_ - start, run.to}, std::ranges::all_of(run.sources, &Source::hot)});
      for (const Source& source : run.sources) {
        if (end_ < start + source.offset) holes_.push_back(part(end_, start + source.offset));
        end_ = start + source.offset + source.length();
        reads_.push_back({source, part(start + source.offset, end_)});
      }
    }
    if (end_ < stop) holes_.push_back(part(end_, stop));
    end_ = stop;
  }

  MutableBytes part(uint64_t from, uint64_t to) const { return to_.subspan(from - offset_, to - from); }

  InodeId inode_;
  uint64_t offset_;
  MutableBytes to_;
  uint64_t file_size_ = 0;
  uint64_t end_;
  ByteRanges buffered_;
  std::vector<SourceRead> reads_;
  std::vector<MutableBytes> holes_;
  std::vector<ObjectRead> objects_read_;
};

}  // namespace

size_t FileReader::read(InodeId inode, uint64_t offset, MutableBytes to, ReadCursor& cursor) {
  uint64_t at = offset;
  for (uint64_t end = offset + to.size(); at < end;) {
    const AtExit pin = use_.pins.pin();
    ReadLayout layout = use_.catalog.transact([&](Transaction& txn) {
      ReadLayout found(inode, at, to.subspan(at - offset));
      found.find(txn, use_.buffer(txn), use_.hot_tier(txn));
      return found;
    });
    end = std::min(end, layout.file_size());
    if (at >= end) break;
    if (at == 0 && layout.first_source() != nullptr)
      use_.read_ahead.start_disks(*layout.first_source(), layout.file_size());
    if (at == offset && layout.file_size() > kSmallFileBytes) {
      use_.read_ahead.follow_stream(inode, layout.file_size(), {offset, end}, cursor);
    } else if (at == 0 && layout.first_source() != nullptr) {
      use_.read_ahead.follow_small_file(*layout.first_source());
    }
    layout.read(use_.members, use_.stripes);
    at = layout.end();
  }
  return at - offset;
}

std::vector<StoredRun> FileReader::stored_runs(InodeId inode, Span span) {
  // The rest of an object that has more is read.
  constexpr size_t kMostSources = 8192;
  RangeSet unshared;
  const std::optional<Object> object = use_.catalog.transact([&](Transaction& txn) {
    ByteRanges buffered;
    if (const BufferedFile* file = use_.buffer(txn).find(inode)) {
      buffered.overlay(file->flushing.ranges, span.from, span.to);
      buffered.overlay(file->dirty.ranges, span.from, span.to);
    }
    for (const auto& [start, chunk] : buffered.chunks()) unshared.add({start, start + chunk.bytes.size()});
    return txn.objects().find(inode, span.from / kObjectBytes);
  });
  if (!object) return stored_runs_of(0, {}, std::move(unshared));
  const std::vector<Source> sources =
      sources_of(use_.catalog, object->id, object->within(span.from), object->within(span.to), kMostSources);
  if (sources.size() >= kMostSources) unshared.add({object->start() + sources.back().offset, span.to});
  return stored_runs_of(object->start(), sources, std::move(unshared));
}

}  // namespace terrace
