#include "tiering/store/file_shaper.h"

#include <algorithm>
#include <tuple>

#include "tiering/store/file_ranges.h"

namespace terrace {

// Returns the file's size.
uint64_t FileShaper::prepare(Transaction& txn, InodeId inode, const std::optional<Timestamp>& time) {
  const uint64_t size = use_.buffer(txn).size_of(regular_file(txn, inode));
  use_.flusher.require_no_flush(txn, inode);
  stamp(txn, inode, time);
  return size;
}

// Drops the buffered bytes in a range, and sets the size. At most once in a transaction.
void FileShaper::reshape(Transaction& txn, InodeId inode, Span dropped, uint64_t size) {
  use_.quotas.admit_size(txn, inode, size);
  WriteBuffer& buffer = use_.buffer(txn);
  const BufferedFile* file = buffer.find(inode);
  // The stored size grows only together with the buffered bytes.
  const bool stays_buffered = file != nullptr && !file->dirty.ranges.lies_within(dropped.from, dropped.to);
  const uint64_t stored = stays_buffered ? std::min(txn.inodes().get(inode).size, size) : size;
  txn.quotas().resize(inode, stored);
  if (file == nullptr) return;
  txn.on_success([&buffer, inode, dropped, size, stored, project = txn.inodes().get(inode).project] {
    buffer.edit(inode, [&](BufferedFile& edited) {
      if (dropped.length() != 0) edited.dirty.ranges.erase(dropped.from, dropped.to);
      if (edited.dirty.ranges.empty()) edited.dirty = {};
      edited.size = size;
      edited.project = project;
      edited.dirty.growth = size - stored;
    });
  });
}

void FileShaper::extend(InodeId inode, uint64_t size, const std::optional<Timestamp>& time) {
  require_possible(size, 0);
  use_.gate.change(Growth::kNone, [&](Transaction& txn) {
    if (size > prepare(txn, inode, time)) reshape(txn, inode, {}, size);
  });
}

void FileShaper::resize(InodeId inode, uint64_t size, const std::optional<Timestamp>& time) {
  require_possible(size, 0);
  // From the end, so that a crash in between leaves a shorter file, and no hole.
  const auto shorten_some = [&](Transaction& txn) {
    const uint64_t old_size = prepare(txn, inode, time);
    uint64_t end = size;
    if (size <= old_size) {
      do {
        end = cut_back(txn, use_.hot_tier(txn), inode, size);
      } while (end != size && !txn.is_spent());
      use_.streams(txn).forget(inode);
    }
    reshape(txn, inode, {end, UINT64_MAX}, std::max(size, std::min(old_size, end)));
    return end != size;
  };
  while (use_.gate.change(Growth::kNone, shorten_some)) {
  }
}

void FileShaper::punch(InodeId inode, Span span, const std::optional<Timestamp>& time) {
  while (span.from < span.to) {
    span.from = use_.gate.change(Growth::kNone, [&](Transaction& txn) {
      const uint64_t size = prepare(txn, inode, time);
      uint64_t reach = span.from;
      do {
        reach = cut_front(txn, use_.hot_tier(txn), inode, {reach, span.to});
      } while (reach < span.to && !txn.is_spent());
      reshape(txn, inode, {span.from, reach}, size);
      return reach;
    });
  }
}

// All that df shows can be allocated, so the margin of what the call has taken so far is not held against it.
// Once it has begun, the leeway pays for its own rows.
uint64_t FileShaper::room_to_allocate(Transaction& txn, InodeId inode, uint64_t taken_bytes) {
  Space& space = use_.space(txn);
  const Outlook& outlook = space.outlook(regular_file(txn, inode).policy.redundancy);
  const uint64_t claimed = Space::with_margin(minus(outlook.reserved, taken_bytes)) + taken_bytes +
                           (outlook.policies_fit ? Space::with_margin(outlook.rising) : 0);
  return minus(outlook.room + (taken_bytes != 0 ? outlook.leeway : 0), claimed + space.buffered_bytes());
}

// Allocates the holes in the front of the range until the transaction is spent, and returns where to go on.
uint64_t FileShaper::reserve_front(Transaction& txn, InodeId inode, Span span) {
  txn.inodes().edit(inode);  // snapshots keep how much it had allocated
  do {
    const Object before = txn.objects().find_or_start(inode, span.from / kObjectBytes);
    Object object = before;
    ExtentRun run{{}, object.within(span.from), object.within(span.to)};
    if (object.data_bytes() + object.reserved_bytes != kObjectBytes) {
      run = txn.extents().front(object.id, Layer::kPrimary, run.from, run.to);
      run.extents.push_back({.offset = run.to});
    }
    uint32_t at = run.from;
    for (const Extent& extent : run.extents) {
      if (at < extent.offset) txn.extents().add(object, {object.id, Layer::kPrimary, at, extent.offset - at});
      at = std::max(at, extent.end());
    }
    if (object.reserved_bytes != before.reserved_bytes) use_.hot_tier(txn).save(before, object, Touch::kNone);
    span.from = object.start() + run.to;
  } while (span.from < span.to && !txn.is_spent());
  return span.from;
}

void FileShaper::allocate(InodeId inode, Span span, const std::optional<Timestamp>& time) {
  const char* const refusal = "the pool has too little room";
  const Coverage coverage = coverage_of(use_.catalog, inode, span);
  const uint64_t holes = span.length() - coverage.written_bytes - coverage.reserved_bytes;
  for (uint64_t at = span.from, taken = 0; at < span.to;) {
    const bool is_first = at == span.from;
    std::tie(at, taken) = use_.gate.change(is_first ? Growth::kNames : Growth::kNone, [&](Transaction& txn) {
      if (is_first) use_.quotas.admit_size(txn, inode, span.to);
      const uint64_t room = room_to_allocate(txn, inode, taken);
      if (is_first && room < holes) use_.gate.make_room(Shortage::kPromise, refusal);

      const uint64_t reserved = txn.ledger().get(Account::kReservedBytes);
      stamp(txn, inode, time);
      const uint64_t reach = reserve_front(txn, inode, {at, span.to});
      // Others may have taken the room meanwhile.
      const uint64_t added = txn.ledger().get(Account::kReservedBytes) - reserved;
      if (added > room) use_.gate.make_room(Shortage::kPromise, refusal);
      return std::pair(reach, taken + added);
    });
  }
}

void FileShaper::zero(InodeId inode, Span span, const std::optional<Timestamp>& time) {
  allocate(inode, span, time);
  punch(inode, span, time);
  while (span.from < span.to) {
    span.from = use_.gate.change(Growth::kNone, [&](Transaction& txn) {
      regular_file(txn, inode);
      return reserve_front(txn, inode, span);
    });
  }
}

}  // namespace terrace
