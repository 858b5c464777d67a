#include "tiering/store/gate.h"

#include <algorithm>
#include <utility>

#include "tiering/store/file_ranges.h"

namespace terrace {
namespace {

// Writes that pass through the working reserve gather up to this, so that they make no tiny stripes.
constexpr uint64_t kLastWritesBytes = 256 * kKiB;
// So few changes are not worth a commit that is made only to learn the catalog's size.
constexpr uint64_t kNegligibleChanges = 256;
// Bounds the memory of ScatteredFiles.
constexpr size_t kMostScatteredFiles = 1U << 16;

// After a wait, what the write has learnt of the pool is out of date.
void forget_findings(PendingWrite& write) {
  write.unreserved_bytes.reset();
  write.has_committed = write.found_no_remedy = false;
}

[[noreturn]] void postpone(PendingWrite& write, std::function<void()> wait) {
  forget_findings(write);
  Transaction::retry_after(std::move(wait));
}

uint64_t count_unreserved(Catalog& catalog, InodeId inode, Span span) {
  const Coverage coverage = coverage_of(catalog, inode, span);
  const uint64_t rest = span.length() - coverage.reserved_bytes;
  // The kernel may send whole pages, and so write the ends of the neighbouring pieces again.
  const bool only_ends =
      coverage.reserved_bytes != 0 && rest < 2 * uint64_t{kBlockBytes} && coverage.written_bytes == rest;
  return only_ends ? 0 : rest;
}

uint64_t reserve_kept_from(uint64_t unreserved_bytes) {
  return unreserved_bytes == 0 ? kReserveKeptFromAllocatedWrites : kReserveKeptFromWrites;
}

}  // namespace

void Gate::make_room(Shortage shortage, const std::string& refusal) {
  Transaction::retry_after([this, shortage, refusal] {
    if (!use_.remedies.relieve(shortage)) throw NoRemedy(ENOSPC, refusal);
  });
}

// Names may be made when df shows nothing, but not in the room that `fallocate` has set aside.
void Gate::admit(Transaction& txn, Growth growth) {
  use_.catalog.require_writable();
  if (growth == Growth::kNone) return;
  use_.catalog.replicas().require_commits();
  Space& space = use_.space(txn);
  if (space.refuses_names()) make_room(Shortage::kSpace, "the pool is full");
  if (txn.ledger().get(Account::kReservedBytes) == 0) return;
  const Outlook outlook = space.outlook();
  if (Space::with_margin(outlook.reserved) > outlook.room + outlook.leeway)
    make_room(Shortage::kPromise, "the pool is full");
}

void Gate::drain(Transaction& txn, PendingWrite& write) {
  forget_findings(write);
  const BufferLoad& load = use_.buffer(txn).load();
  if (load.total > load.dirty) use_.flusher.await_a_flush(txn);
  Transaction::retry_after([this] { use_.syncer.flush_all(); });
}

void Gate::require_buffer_and_hot_tier(Transaction& txn, PendingWrite& write, bool stream,
                                       uint32_t redundancy) {
  const uint64_t cost = write.length + ByteRanges::kOverhead;
  if (use_.flusher.is_full(txn, cost, stream, redundancy)) drain(txn, write);
  Space& space = use_.space(txn);
  const uint64_t used = space.hot_used();
  const uint64_t arriving = (use_.buffer(txn).load().total_for_hot_tier + cost) * (redundancy + 1);
  if (stream || used == 0 || used + arriving <= space.hot_size() ||
      use_.clock.steady() < press_hot_tier_at_.load())
    return;
  postpone(write, [this] {
    // A tier that cannot be emptied overflows for a while, rather than fail the write.
    if (!use_.remedies.relieve(Shortage::kHotTier))
      press_hot_tier_at_ = use_.clock.steady() + std::chrono::milliseconds(200);
  });
}

// Whether the write and all that came before it can be stored with nothing moved first. The members'
// room does not yet show the catalog rows that are buffered or not committed.
bool Gate::fits_at_once(Transaction& txn, uint64_t cost, uint64_t unreserved_bytes, const Policy& policy) {
  Space& space = use_.space(txn);
  const BufferLoad& load = use_.buffer(txn).load();
  const uint32_t strongest = std::max(policy.redundancy, buffered_(txn).highest_redundancy);
  const uint64_t changes = minus(use_.catalog.row_changes(), kNegligibleChanges);
  const uint64_t earlier = load.total + (load.ranges + changes) * space.row_cost();
  if (unreserved_bytes != 0 && space.available(strongest) < earlier + unreserved_bytes) return false;
  const uint64_t bytes = earlier + cost;
  // Whole files' copies pass through the reserves. Mirrors in their place could fill every disk, and leave no
  // room for the copies that coding them takes.
  const bool are_columns =
      policy.layout == FileLayout::kWhole && buffered_(txn).are_all_whole && space.can_code(strongest);
  if ((are_columns ? space.column_room(strongest, kReserveKeptFromWrites) : space.mirror_room(strongest)) >=
      bytes)
    return true;
  // The write that found the buffer empty has made all the room that can be made.
  return load.total != 0 && bytes <= kLastWritesBytes &&
         bytes <= space.room_keeping(strongest, reserve_kept_from(unreserved_bytes));
}

// Empties the buffer, commits, and makes all the room that can be made, before it gives its verdict.
void Gate::require_room_after_all(Transaction& txn, PendingWrite& write, uint64_t unreserved_bytes,
                                  uint32_t redundancy) {
  Space& space = use_.space(txn);
  if (space.buffered_bytes() != 0) drain(txn, write);
  if (use_.catalog.row_changes() > kNegligibleChanges && !std::exchange(write.has_committed, true))
    Transaction::retry_after([this] { use_.committer.commit(); });
  // Making room can show that df was a little too hopeful. What it has said still holds for this write.
  const uint64_t shown =
      minus(write.arrival->first, use_.activity.user_written_bytes - write.arrival->second);
  const bool promised = std::max(shown, space.available(redundancy)) >= unreserved_bytes;
  if (!write.found_no_remedy) {
    postpone(write, [this, &write, promised] {
      write.found_no_remedy = !use_.remedies.relieve(promised ? Shortage::kSpace : Shortage::kPromise);
    });
  }
  // The last bytes that were promised pass through the working reserve.
  const uint64_t room = std::max(space.room_keeping(redundancy, reserve_kept_from(unreserved_bytes)),
                                 space.mirror_room(redundancy));
  if (!promised || room < write.length + ByteRanges::kOverhead) fail(ENOSPC, "the pool is full");
}

void Gate::admit_write(Transaction& txn, PendingWrite& write, uint64_t offset, bool stream) {
  const Policy policy = txn.inodes().get(write.inode).policy;
  const uint32_t redundancy = policy.redundancy;
  const uint64_t cost = write.length + ByteRanges::kOverhead;
  Space& space = use_.space(txn);
  if (!write.arrival)
    write.arrival.emplace(minus(space.available(redundancy), space.buffered_bytes()),
                          use_.activity.user_written_bytes);
  if (space.buffered_bytes() == 0) buffered_(txn) = {};
  require_buffer_and_hot_tier(txn, write, stream, redundancy);
  if (!fits_at_once(txn, cost, write.length, policy)) {
    if (!write.unreserved_bytes && txn.ledger().get(Account::kReservedBytes) != 0) {
      Transaction::retry_after([this, &write, offset] {
        write.unreserved_bytes = count_unreserved(use_.catalog, write.inode, {offset, offset + write.length});
      });
    }
    const uint64_t unreserved = write.unreserved_bytes.value_or(write.length);
    const bool is_allocated = unreserved != write.length;
    ScatteredFiles& scattered = use_.scattered(txn);
    if (is_allocated && scattered.size() < kMostScatteredFiles) scattered.insert(write.inode);
    // The writer takes a step of the Defragmenter itself, so that it cannot outrun it.
    if (is_allocated && space.outlook().allocations_at_risk() && !std::exchange(write.has_defragmented, true))
      postpone(write, [this] { use_.remedies.relieve(Shortage::kPromise); });
    if (!is_allocated || !fits_at_once(txn, cost, unreserved, policy))
      require_room_after_all(txn, write, unreserved, redundancy);
  }
  Buffered& buffered = buffered_(txn);
  buffered = {std::max(buffered.highest_redundancy, redundancy),
              buffered.are_all_whole && policy.layout == FileLayout::kWhole};
}

}  // namespace terrace
