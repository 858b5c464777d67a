#include "tiering/jobs/defragmenter.h"

#include <algorithm>
#include <vector>

#include "tiering/catalog/slices.h"
#include "tiering/moves/rewriting.h"

namespace terrace {
namespace {

// Joining pieces that are longer than this on average would win less than a hundredth of their size.
constexpr uint64_t kLongestPieceToJoin = 96 * kKiB;
constexpr size_t kRangesPerStep = 64;

bool is_worth_joining(const std::vector<Extent>& extents) {
  uint64_t written = 0;
  for (const Extent& extent : extents) {
    if (extent.stripe != StripeId{}) written += extent.length;
  }
  return count_breaks(extents) > written / kLongestPieceToJoin + 1;
}

}  // namespace

// The later a pass comes, the more pieces adjoin. But it needs room, and so begins once half of what
// is still promised has gone. It is repeated only after a quarter of that has been written.
uint64_t Defragmenter::batch_if_due(Transaction& txn) {
  const uint32_t redundancy = txn.inodes().get(kRootInode).policy.redundancy;
  Space& space = use_.space(txn);
  if (!next_) {
    const uint64_t reserved = txn.ledger().get(Account::kReservedBytes);
    if (reserved == 0) use_.scattered(txn).clear();
    if (use_.scattered(txn).empty() || !space.outlook(redundancy).allocations_at_risk()) return 0;
    if (reserved <= reserved_at_last_pass_ && reserved > reserved_at_last_pass_ / 4 * 3) return 0;
    reserved_at_last_pass_ = reserved;
    next_ = Place{};
  }
  return space.has_room_to_rewrite(redundancy) ? use_.mover.batch_bytes(txn) : 0;
}

// Moves the pass on. Empty at the end of a file, and of the pass.
std::optional<MoveRange> Defragmenter::next_range(uint64_t most_bytes) {
  return use_.catalog.transact([&](Transaction& txn) -> std::optional<MoveRange> {
    const auto file = use_.scattered(txn).lower_bound(next_->inode);
    if (file == use_.scattered(txn).end()) {
      next_.reset();
      return std::nullopt;
    }
    const uint64_t offset = *file == next_->inode ? next_->offset : 0;
    const std::vector<Object> objects = txn.objects().of_file(*file, offset / kObjectBytes, 1);
    if (objects.empty()) {
      next_ = {InodeId{number(*file) + 1}};
      return std::nullopt;
    }
    const Object& object = objects.front();
    const uint32_t from = object.within(offset);
    const uint32_t to = object.within(object.start() + from + most_bytes);
    next_ = {*file, object.start() + to};
    return MoveRange{object.id, from, to};
  });
}

bool Defragmenter::step() {
  const uint64_t batch = use_.catalog.transact([&](Transaction& txn) { return batch_if_due(txn); });
  if (batch == 0) return false;
  std::vector<MoveRange> ranges;
  uint64_t bytes = 0;
  for (size_t looks = 0; next_ && looks < kRangesPerStep && bytes < batch; ++looks) {
    const std::optional<MoveRange> range = next_range(batch - bytes);
    if (!range ||
        !is_worth_joining(extents_of(use_.catalog, range->object, Layer::kPrimary, range->from, range->to)))
      continue;
    ranges.push_back(*range);
    bytes += range->to - range->from;
  }
  use_.mover.move(std::move(ranges), Defragmenting());
  return true;
}

}  // namespace terrace
