#include "tiering/store/flusher.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/store/publisher.h"

namespace terrace {
namespace {

void add_pieces(std::deque<Piece>& pieces, InodeId inode, const ByteRanges& ranges, uint64_t generation) {
  for (const auto& [start, chunk] : ranges.chunks()) {
    uint64_t offset = start;
    for (Bytes rest = chunk.bytes; !rest.empty();) {
      const Bytes part = rest.first(std::min<uint64_t>(rest.size(), kObjectBytes - offset % kObjectBytes));
      const Record* last = pieces.empty() ? nullptr : &pieces.back().record;
      if (last == nullptr || last->inode != number(inode) || last->offset + last->length != offset ||
          offset % kObjectBytes == 0) {
        pieces.push_back({{number(inode), offset, 0, generation}});
      }
      pieces.back().record.length += static_cast<uint32_t>(part.size());
      pieces.back().data.push_back(part);
      offset += part.size();
      rest = rest.subspan(part.size());
    }
  }
}

bool is_bulk(const BufferedBytes& dirty) { return dirty.ranges.bytes() > kBulkBytes; }

// Streams that are flushed together share stripes, and have `stream_bytes` among them.
Target target_for(Space& space, const BufferedBytes& dirty, const Target& coded, uint64_t stream_bytes) {
  // Less would make a stripe of tiny shards. Destage packs it with others.
  constexpr uint64_t kWorthAStripeBytes = 4 * kMiB;
  // Fewer bytes than this may take more room in a coded stripe of their own than in a mirror.
  constexpr uint64_t kLeastCodedBytes = 128 * kKiB;
  const uint64_t bytes = dirty.ranges.bytes();
  const bool streams = dirty.is_stream &&
                       stream_bytes >= std::min(kWorthAStripeBytes, space.longest_shard(StripeKind::kCoded));
  // Mirrors that ran out of room halfway would leave none to code the bytes in.
  const bool too_large_to_mirror = bytes >= kLeastCodedBytes && bytes > space.mirror_room(coded.redundancy);
  const bool codes = (streams || too_large_to_mirror) && space.can_code(coded.redundancy);
  if (codes &&
      (coded.kind != StripeKind::kColumn ||
       space.buffered_bytes() <= space.column_room(coded.redundancy, kReserveKeptFromAllocatedWrites)))
    return coded;
  // A stripe takes the least room. The bytes of a whole file leave it again once there is more.
  if (codes && too_large_to_mirror) return {StripeKind::kCoded, coded.redundancy, coded.compression};
  return {StripeKind::kMirrored, coded.redundancy};
}

}  // namespace

void Flusher::await_a_flush(Transaction& /*txn*/) {
  Transaction::retry_after([this, heard = flush_ended_.rings()] { flush_ended_.await_ring_after(heard); });
}

void Flusher::require_no_flush(Transaction& txn, InodeId inode) {
  const BufferedFile* file = use_.buffer(txn).find(inode);
  if (file != nullptr && file->is_flushing()) await_a_flush(txn);
}

std::vector<InodeId> Flusher::buffered_files() {
  return use_.catalog.transact([&](Transaction& txn) {
    std::vector<InodeId> inodes;
    for (const auto& entry : use_.buffer(txn).files()) inodes.push_back(entry.first);
    return inodes;
  });
}

std::vector<InodeId> Flusher::ripe_files() {
  constexpr size_t kLeastStreams = 6;
  constexpr size_t kRipeShare = 3;
  return use_.catalog.transact([&](Transaction& txn) {
    std::vector<InodeId> inodes;
    std::vector<std::pair<uint64_t, InodeId>> streams;
    for (const auto& [inode, file] : use_.buffer(txn).files()) {
      if (file.dirty.is_stream && !file.dirty.ranges.empty()) {
        streams.emplace_back(file.dirty.ranges.bytes(), inode);
      } else {
        inodes.push_back(inode);
      }
    }
    std::ranges::sort(streams, std::greater());
    streams.resize(std::min(streams.size(), std::max(kLeastStreams, streams.size() / kRipeShare)));
    for (const auto& stream : streams) inodes.push_back(stream.second);
    return inodes;
  });
}

// Takes the files of one group out of `wanted`, small ones first, and leaves the rest free for an fsync to
// take.
Flusher::Group Flusher::begin_group(Transaction& txn, std::vector<Wanted>& wanted) {
  WriteBuffer& buffer = use_.buffer(txn);
  std::map<std::pair<bool, Target>, std::vector<Wanted>> groups;
  std::vector<Wanted> later;
  std::vector<std::pair<Wanted, const BufferedBytes*>> ready;
  std::map<Target, uint64_t> stream_bytes;
  // Nobody waits for the small files of an import, so they go along with the large ones.
  const bool is_importing =
      use_.members.environment().clock.steady() < use_.activity.cold_writes_until.load();
  const auto shares = [&](const BufferedBytes& dirty) {
    return dirty.is_stream && (is_importing || is_bulk(dirty));
  };
  for (const Wanted& one : wanted) {
    const BufferedFile* file = buffer.find(one.inode);
    if (file == nullptr) continue;
    if (file->is_flushing()) {
      later.push_back(one);
      continue;
    }
    ready.emplace_back(one, &file->dirty);
    if (shares(file->dirty)) stream_bytes[one.coded] += file->dirty.ranges.bytes();
  }
  for (const auto& [one, dirty] : ready) {
    const Target target = target_for(use_.space(txn), *dirty, one.coded,
                                     shares(*dirty) ? stream_bytes[one.coded] : dirty->ranges.bytes());
    groups[{is_bulk(*dirty) || (shares(*dirty) && !is_hot(target.kind)), target}].push_back(one);
  }
  if (groups.empty() && !later.empty()) await_a_flush(txn);
  Group group;
  if (!groups.empty()) {
    use_.catalog.require_writable();
    const auto first = groups.extract(groups.begin());
    group = {first.key().second, txn.ledger().next(Account::kLastGeneration)};
    for (const Wanted& one : first.mapped()) {
      buffer.edit(one.inode, [&](BufferedFile& file) {
        file.flushing = std::exchange(file.dirty, {});
        file.state = FlushState::kWriting;
        group.files.emplace_hint(group.files.end(), one.inode, &file);
        group.sizes.emplace_hint(group.sizes.end(), one.inode, file.size);
      });
    }
  }
  for (const auto& other : groups) later.insert(later.end(), other.second.begin(), other.second.end());
  wanted = std::move(later);
  return group;
}

void Flusher::write_group(const Group& group) {
  std::deque<Piece> pieces;
  for (const auto& [inode, file] : group.files)
    add_pieces(pieces, inode, file->flushing.ranges, group.generation);
  const uint64_t bytes = packed_bytes(pieces);
  const Lane lane = bytes <= kBulkBytes ? Lane::kSmallWrite : Lane::kWrite;
  const Clock& clock = use_.members.environment().clock;
  const Duration start = clock.steady();
  Target target = group.target;
  Deposit deposit;
  try {
    deposit = use_.depositor.write(pieces, target, lane);
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
    // What does not fit one tier may fit the other.
    target = {is_hot(target.kind) ? StripeKind::kCoded : StripeKind::kMirrored, target.redundancy};
    deposit = use_.depositor.write(std::move(pieces), target, lane);
  }
  // A disk that has had to start says nothing of their speed.
  if (std::ranges::none_of(use_.members.all(),
                           [](const MemberPtr& member) { return member->spindle().is_starting(); }))
    learn_speed(bytes, clock.steady() - start);
  publish(use_.catalog, use_.space, use_.hot_tier, std::move(deposit.placed), target, group.sizes);
}

void Flusher::end_group(const Group& group, bool written) {
  // The memory is given back after the lock.
  std::vector<ByteRanges> done;
  done.reserve(group.files.size());
  use_.catalog.transact([&](Transaction& txn) {
    for (const auto& entry : group.files) {
      use_.buffer(txn).edit(entry.first, [&](BufferedFile& file) {
        BufferedBytes flushed = std::exchange(file.flushing, {});
        if (std::exchange(file.state, FlushState::kNone) == FlushState::kDiscarded || written) {
          done.push_back(std::move(flushed.ranges));
          return;
        }
        flushed.ranges.overlay(file.dirty.ranges);
        flushed.runs += file.dirty.runs;
        flushed.growth += file.dirty.growth;
        file.dirty = std::move(flushed);
      });
    }
  });
  done.clear();
  flush_ended_.ring();
}

void Flusher::flush(const std::vector<InodeId>& inodes) {
  std::vector<Wanted> wanted = collect_from<Wanted>(
      use_.catalog, inodes, [&](Transaction& txn, InodeId id, std::vector<Wanted>& found) {
        if (use_.buffer(txn).find(id) == nullptr) return;
        if (const Inode* inode = txn.inodes().find(id)) found.push_back({id, coded_target(inode->policy)});
      });
  std::optional<Error> failure;
  while (!wanted.empty()) {
    const Group group = use_.catalog.transact([&](Transaction& txn) { return begin_group(txn, wanted); });
    if (group.files.empty()) break;
    bool written = false;
    const AtExit end([&] { end_group(group, written); });
    try {
      write_group(group);
      written = true;
    } catch (const Error& error) {
      failure = error;  // the other groups may still fit
    }
  }
  if (failure) throw Error(*failure);
}

void Flusher::discard(Transaction& txn, InodeId inode) {
  if (use_.buffer(txn).find(inode) == nullptr) return;
  txn.on_success([&buffer = use_.buffer(txn), inode] {
    buffer.edit(inode, [](BufferedFile& file) {
      file.dirty = {};
      if (file.is_flushing()) file.state = FlushState::kDiscarded;
    });
  });
}

void Flusher::learn_speed(uint64_t bytes, Duration took) {
  // A smaller flush is mostly seeks and syncs.
  constexpr uint64_t kLeastTimedBytes = 2 * kMiB;
  if (bytes < kLeastTimedBytes || took <= Duration{}) return;
  const auto per_second = static_cast<uint64_t>(
      std::min(static_cast<double>(bytes) / seconds_of(took), 2.0 * kLargestWriteBufferBytes));
  limit_ = std::clamp((limit_ + per_second) / 2, kSmallestWriteBufferBytes, kLargestWriteBufferBytes);
}

// Background moves take their memory from the buffer's: their batches, and half as much again on its way.
uint64_t Flusher::limit() const {
  const uint64_t left =
      minus(use_.members.memory().of(kLargestWriteBufferBytes), use_.activity.moving_bytes / 2 * 3);
  return std::min<uint64_t>(limit_, std::max(left, kSmallestWriteBufferBytes +
                                                       use_.members.memory().of(kSmallestWriteBufferBytes)));
}

// One flush fills at most a quarter of the hot tier.
uint64_t Flusher::hot_limit(Transaction& txn, uint32_t redundancy) {
  return std::clamp<uint64_t>(use_.space(txn).hot_size() / (4 * (redundancy + 1)), kMiB, limit());
}

bool Flusher::is_outrun(Transaction& txn, uint64_t bytes) {
  return use_.buffer(txn).load().total + bytes + ByteRanges::kOverhead > limit();
}

bool Flusher::is_full(Transaction& txn, uint64_t bytes, bool stream, uint32_t redundancy) {
  const BufferLoad& load = use_.buffer(txn).load();
  if (load.total == 0) return false;
  if (load.total + bytes > limit() || load.runs >= use_.members.memory().of(kMostBufferedRuns) ||
      use_.memory > use_.members.memory().of(kLargestWriteBufferBytes) / 4 * 5)
    return true;
  return !stream && load.total_for_hot_tier != 0 &&
         load.total_for_hot_tier + bytes > hot_limit(txn, redundancy);
}

// At half of each limit, so that the other half fills while this is written.
bool Flusher::is_eager(Transaction& txn) {
  const BufferLoad& load = use_.buffer(txn).load();
  return 2 * load.dirty >= limit() || 2 * load.dirty_runs >= use_.members.memory().of(kMostBufferedRuns) ||
         (2 * load.dirty_for_hot_tier >= kMiB &&
          2 * load.dirty_for_hot_tier >= hot_limit(txn, use_.space(txn).highest_redundancy()));
}

}  // namespace terrace
