#include "tiering/store/cloner.h"

#include <algorithm>

#include "tiering/store/file_ranges.h"
#include "tiering/store/homes.h"
#include "tiering/store/shadows.h"

namespace terrace {
namespace {

// The kernel's reply has 32 bits.
constexpr uint64_t kMostBytesPerCall = kGiB;
// The caller cannot be killed during a call.
constexpr uint64_t kMostReadPerCall = 64 * kMiB;

// What has been written must be flushed before the next bytes are shared. That pays only if many follow.
bool is_worth_a_flush(std::span<const StoredRun> ahead) {
  constexpr uint64_t kLeastBytes = kMiB;
  uint64_t bytes = 0;
  for (auto run = ahead.begin(); run != ahead.end() && run->stripe != StripeId{} && bytes < kLeastBytes;
       ++run)
    bytes += run->span.length();
  return bytes >= kLeastBytes;
}

// Bytes that are lost must fail the copy, and not be passed on.
bool may_share(Transaction& txn, const StripePtr& stripe, const Policy& policy) {
  return stripe && stripe->live_bytes != 0 && stripe->redundancy == policy.redundancy &&
         stripe->kind == coded_kind(policy.layout) &&
         txn.stripes().losses(txn.stripes().holder_of(stripe)->id).empty();
}

}  // namespace

class Cloner::Copying {
 public:
  Copying(const Uses& uses, const CopySource& source, InodeId inode, uint64_t offset,
          const std::optional<Timestamp>& time)
      : use_(uses), source_(source), inode_(inode), offset_(offset), time_(time), at_(source.span.from) {}

  uint64_t done() const { return at_ - source_.span.from; }

  void run() {
    const uint64_t end = std::min(source_.span.to, at_ + kMostBytesPerCall);
    while (at_ < end && read_bytes_ < kMostReadPerCall) {
      const uint64_t stop = std::min(end, (at_ / kObjectBytes + 1) * kObjectBytes);
      const std::vector<StoredRun> runs = source_.stored_runs({at_, stop});
      for (size_t index = 0; index < runs.size(); ++index) {
        const StoredRun& run = runs[index];
        leave_hole(run.span.from);
        while (run.stripe != StripeId{} && at_ < run.span.to &&
               share_some(run, is_worth_a_flush(std::span(runs).subspan(index)))) {
        }
        if (!read_and_write(run.span.to)) return;
      }
      leave_hole(std::max(at_, std::min(stop, source_.size())));
      if (at_ < stop) return;
    }
  }

 private:
  // Of the bytes from `at_` to this offset of the source.
  Span destination(uint64_t to) const { return {offset_ + done(), offset_ + (to - source_.span.from)}; }

  void leave_hole(uint64_t to) {
    if (at_ == to) return;
    use_.shaper.extend(inode_, destination(to).to, time_);
    use_.shaper.punch(inode_, destination(to), time_);
    at_ = to;
  }

  // False if the source has become shorter.
  bool read_and_write(uint64_t to) {
    while (at_ < to) {
      const auto memory = std::make_shared<AlignedBuffer>(std::min(to - at_, kMiB));
      const size_t got = source_.read(at_, memory->bytes());
      if (got == 0) return false;
      use_.writer.write(inode_, destination(to).from, memory->bytes().first(got), memory, time_);
      at_ += got;
      read_bytes_ += got;
    }
    return true;
  }

  // Returns how many bytes it has got.
  uint32_t add_extent(Transaction& txn, const StoredRun& run) const {
    const Span span = destination(run.span.to);
    const Object before = txn.objects().find_or_start(inode_, span.from / kObjectBytes);
    Object object = before;
    const uint32_t from = object.within(span.from);
    use_.quotas.admit_size(txn, inode_, object.start() + object.within(span.to));
    stamp(txn, inode_, time_);
    const uint32_t to = displace_front(txn, use_.hot_tier(txn), object, from, object.within(span.to));
    txn.stripes().edit(run.stripe, &Stripe::note_sharing);
    txn.extents().add(object, {object.id, Layer::kPrimary, from, to - from, run.stripe,
                               run.position + (at_ - run.span.from), 0, txn.snapshots().last_taken()});
    object.generation = txn.ledger().next(Account::kLastGeneration);
    use_.hot_tier(txn).save(before, object, Touch::kNone);
    if (txn.inodes().get(inode_).size < object.start() + to) txn.quotas().resize(inode_, object.start() + to);
    return to - from;
  }

  // A whole file that has no home yet gets that of its original.
  void follow_policy(Transaction& txn, const Stripe& stripe) const {
    Homes homes(txn.tables(), use_.space(txn));
    homes.settle(inode_, stripe);
    const Inode& file = txn.inodes().get(inode_);
    if (file.policy.pin == Pin::kHot || !homes.suits(file, stripe)) txn.policies().enqueue(inode_);
  }

  // False if the rest of the run has to be read.
  bool share_some(const StoredRun& run, bool may_flush) {
    const uint32_t shared = use_.gate.change(Growth::kNames, [&](Transaction& txn) -> uint32_t {
      const Policy policy = regular_file(txn, inode_).policy;
      const StripePtr stripe = txn.stripes().find(run.stripe);
      if (!may_share(txn, stripe, policy)) return 0;
      if (use_.buffer(txn).find(inode_) != nullptr) {
        if (!may_flush) return 0;
        Transaction::retry_after([this] { use_.syncer.flush({inode_}); });
      }
      const uint32_t added = add_extent(txn, run);
      follow_policy(txn, *stripe);
      return added;
    });
    at_ += shared;
    return shared != 0;
  }

  const Uses& use_;
  const CopySource& source_;
  const InodeId inode_;
  const uint64_t offset_;
  const std::optional<Timestamp> time_;
  uint64_t at_;  // in the source
  uint64_t read_bytes_ = 0;
};

uint64_t Cloner::copy(const CopySource& source, InodeId inode, uint64_t offset,
                      const std::optional<Timestamp>& time) {
  require_possible(offset, source.span.length());
  Copying copying(use_, source, inode, offset, time);
  try {
    copying.run();
  } catch (const Error&) {
    if (copying.done() == 0) throw;  // otherwise the next call meets it
  }
  return copying.done();
}

}  // namespace terrace
