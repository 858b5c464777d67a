// Reads stripes: verifies every block, and uses other copies or decodes when a shard is missing,
// damaged or overdue. Thread-safe. The caller keeps the stripes from being freed meanwhile.
#pragma once

#include <set>
#include <span>
#include <vector>

#include "tiering/base/mutex.h"
#include "tiering/stripe/frame_cache.h"
#include "tiering/stripe/read_cache.h"
#include "tiering/stripe/read_plan.h"
#include "tiering/stripe/row.h"

namespace terrace {

// A range of a stripe's payload. If that is a frame, it stands for some of the files' bytes in it.
struct StripeRange {
  StripePtr stripe;
  uint32_t copies = kAllCopies;
  uint64_t position = 0;
  uint64_t length = 0;
  FramePart frame;

  uint64_t file_bytes() const { return frame ? frame.length : length; }
  StripeRange as_stored() const { return {stripe, copies, position, length}; }
  // False only if the catalog is damaged.
  bool lies_in_stripe() const { return position + length <= stripe->geometry.payload_bytes(); }
  // Where it starts, as extents say it: for a group, in one of its columns.
  std::pair<StripeId, uint64_t> origin() const {
    if (!stripe->is_group() || !lies_in_stripe()) return {stripe->id, position};
    const StripeId column = stripe->owner_of(stripe->geometry.locate(position, 1).shard);
    return {column, position - stripe->start_of(column)};
  }
  // Takes the first of the files' bytes away.
  StripeRange split_off(uint64_t bytes) {
    if (frame) {
      StripeRange head = *this;
      head.frame.length = static_cast<uint32_t>(bytes);
      frame = {frame.stored_bytes, frame.skip + head.frame.length, frame.length - head.frame.length};
      return head;
    }
    position += bytes;
    length -= bytes;
    return {stripe, copies, position - bytes, bytes};
  }
};

// Calls visit(run, bytes of the range before it) for each cell that the range touches.
template <typename Visit>
void for_each_cell(const StripeRange& range, Visit visit) {
  for (uint64_t done = 0; done < range.length;) {
    const CellRun run = range.stripe->geometry.locate(range.position + done, range.length - done);
    visit(run, done);
    done += run.length;
  }
}

struct StripeRead {
  StripeRange range;
  MutableBytes to;
  bool impatient = false;  // the bytes are elsewhere too: fail rather than wait for an overdue disk
  bool failed = false;     // set by read(); `to` then holds anything
};

class StripeReader {
 public:
  explicit StripeReader(const Members& members)
      : members_(members),
        cache_(members.environment().clock, members.memory()),
        frames_(members.environment().clock) {}

  void read(std::span<StripeRead> reads, Lane lane);
  // Starts reading these ranges into the cache. With `whole_rows`, the rest of their rows is wanted soon.
  void read_ahead(std::span<const StripeRange> ranges, bool whole_rows);
  // The same for short ranges, each by itself.
  void read_blocks_ahead(std::span<const StripeRange> ranges);
  // Whether the start of the range has been read ahead.
  bool has_read_ahead(const StripeRange& range);
  void drop_unused() {
    cache_.drop_unused();
    frames_.drop_unused();
  }

  // One shard's sealed blocks, within one row: start() queues the reads and finish() waits.
  struct Request {
    Row row;
    uint32_t shard = 0;
    uint32_t copies = kAllCopies;
    Lane lane = Lane::kRead;
    bool impatient = false;
    bool quiet = false;  // some copies may rightly have holes here, so report no fault
  };
  void start(Request& request);
  std::optional<Bytes> finish(Request& request);

  // The shards in which reads have met damage since the last call.
  std::set<ShardName> take_suspects();

 private:
  struct CellRead;
  // Returns how many it has taken from the front.
  size_t read_through_frames(std::span<StripeRead> reads, Lane lane);
  void read_payload(std::span<StripeRead> reads, Lane lane);
  void read_wave(std::span<CellRead> cells, Lane lane);
  bool start_from_cache(Request& request);
  bool widen(Request& request, bool everything);
  void report_faults(const Request& request);
  bool is_cached(const StripeRange& range, const CellRun& run);
  void fetch_ahead(const Stripe& stripe, uint32_t shard, BlockRange blocks, uint64_t wanted);

  const Members& members_;
  ReadCache cache_;
  FrameCache frames_;
  Mutex mutex_;
  std::set<ShardName> suspects_ GUARDED_BY(mutex_);
};

}  // namespace terrace
