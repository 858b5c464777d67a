#include "tiering/store/file_ranges.h"

#include <sys/stat.h>

#include <algorithm>

#include "tiering/catalog/slices.h"
#include "tiering/store/shadows.h"

namespace terrace {
namespace {

// The first object that has any of the range's offsets.
std::optional<Object> first_object_in(Transaction& txn, InodeId inode, Span span) {
  const std::vector<Object> objects = txn.objects().of_file(inode, span.from / kObjectBytes, 1);
  return objects.empty() || objects.front().start() >= span.to ? std::nullopt
                                                               : std::optional(objects.front());
}

void save_cut(Transaction& txn, HotTier& hot_tier, const Object& before, Object& object) {
  if (object.data_bytes() != 0) object.generation = txn.ledger().next(Account::kLastGeneration);
  hot_tier.save(before, object, Touch::kNone);
}

uint64_t block_start(uint64_t byte) { return byte / kBlockBytes * kBlockBytes; }

}  // namespace

void require_possible(uint64_t offset, uint64_t length) {
  if (offset > kMaxFileBytes || length > kMaxFileBytes - offset)
    fail(EFBIG, "a file holds at most {}", format_size(kMaxFileBytes));
}

const Inode& regular_file(Transaction& txn, InodeId inode) {
  const Inode& file = txn.inodes().get(inode);
  if (!S_ISREG(file.mode)) fail(S_ISDIR(file.mode) ? EISDIR : EINVAL, "not a regular file");
  return file;
}

void stamp(Transaction& txn, InodeId inode, const std::optional<Timestamp>& time) {
  if (!time) return;
  Inode& file = txn.inodes().edit(inode);
  file.modified = file.changed = *time;
}

Coverage coverage_of(Catalog& catalog, InodeId inode, Span span) {
  return repeat(catalog, std::pair(span.from, Coverage{}),
                [&](Transaction& txn, std::pair<uint64_t, Coverage>& progress) {
                  auto& [at, coverage] = progress;
                  const std::optional<Object> object = first_object_in(txn, inode, {at, span.to});
                  if (!object) return false;
                  ExtentRun run{{}, object->within(at), object->within(span.to)};
                  if (run.to - run.from == kObjectBytes) {
                    coverage.written_bytes += object->data_bytes();
                    coverage.reserved_bytes += object->reserved_bytes;
                  } else {
                    run = txn.extents().front(object->id, Layer::kPrimary, run.from, run.to);
                  }
                  for (const Extent& extent : run.extents)
                    (extent.stripe == StripeId{} ? coverage.reserved_bytes : coverage.written_bytes) +=
                        extent.clipped(run.from, run.to).length;
                  at = object->start() + run.to;
                  return at < span.to;
                })
      .second;
}

// A block with any data in it is all data. Programs such as qemu-img count in whole sectors, and lose bytes
// if a hole begins or ends inside one.
std::optional<uint64_t> seek_stored(Catalog& catalog, InodeId inode, uint64_t size, uint64_t offset,
                                    bool data) {
  struct Search {
    uint64_t looked_to = 0;
    uint64_t data_to = 0;  // every block from the first one up to here has data
    std::optional<uint64_t> first_data;
  };
  const Search found = repeat(
      catalog, Search{block_start(offset), block_start(offset)}, [&](Transaction& txn, Search& search) {
        const std::optional<Object> object = first_object_in(txn, inode, {search.looked_to, kMaxFileBytes});
        if (!object) return false;
        if (!data && object->data_bytes() == kObjectBytes && object->start() <= search.data_to) {
          search.looked_to = search.data_to = object->start() + kObjectBytes;
          return true;
        }
        const ExtentRun run =
            txn.extents().front(object->id, Layer::kPrimary, object->within(search.looked_to), kObjectBytes);
        for (const Extent& extent : run.extents) {
          if (extent.stripe == StripeId{}) continue;
          search.first_data = block_start(object->start() + extent.offset);
          if (data || *search.first_data > search.data_to) return false;
          search.data_to = block_start(object->start() + extent.end() + kBlockBytes - 1);
        }
        search.looked_to = object->start() + run.to;
        return true;
      });
  if (!data) return std::clamp(found.data_to, offset, size);
  return found.first_data ? std::optional(std::max(*found.first_data, offset)) : std::nullopt;
}

uint64_t cut_front(Transaction& txn, HotTier& hot_tier, InodeId inode, Span span) {
  const std::optional<Object> before =
      txn.inodes().get(inode).stored_bytes == 0 ? std::nullopt : first_object_in(txn, inode, span);
  if (!before) return span.to;
  const uint64_t end = before->start() + kObjectBytes;
  if (span.from <= before->start() && span.to >= end && hand_over_object(txn, hot_tier, *before)) return end;
  Object object = *before;
  const uint32_t reach =
      displace_front(txn, hot_tier, object, object.within(span.from), object.within(span.to));
  save_cut(txn, hot_tier, *before, object);
  return object.start() + reach;
}

uint64_t cut_back(Transaction& txn, HotTier& hot_tier, InodeId inode, uint64_t from) {
  const std::optional<Object> before =
      txn.inodes().get(inode).stored_bytes == 0 ? std::nullopt : txn.objects().last_of_file(inode);
  if (!before || before->within(from) == kObjectBytes) return from;
  Object object = *before;
  const uint32_t reach = displace_back(txn, hot_tier, object, object.within(from), kObjectBytes);
  save_cut(txn, hot_tier, *before, object);
  return object.start() + reach;
}

}  // namespace terrace
