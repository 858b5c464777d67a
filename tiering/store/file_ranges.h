// Looks at, and frees, ranges of a file's stored bytes. None of this sees the write buffer.
#pragma once

#include <optional>

#include "tiering/catalog/catalog.h"
#include "tiering/store/hot_tier.h"

namespace terrace {

constexpr uint64_t kMaxFileBytes = uint64_t{1} << 60;

// Throws EFBIG if the range ends past that.
void require_possible(uint64_t offset, uint64_t length);
// Throws ESTALE, EISDIR or EINVAL unless it is a regular file.
const Inode& regular_file(Transaction& txn, InodeId inode);
// Sets its mtime and ctime, if a time is given.
void stamp(Transaction& txn, InodeId inode, const std::optional<Timestamp>& time);

struct Coverage {
  uint64_t written_bytes = 0;
  uint64_t reserved_bytes = 0;
};
Coverage coverage_of(Catalog& catalog, InodeId inode, Span span);

// The next byte of data, or of a hole, as lseek finds it. `offset` lies within `size`. Empty for ENXIO.
std::optional<uint64_t> seek_stored(Catalog& catalog, InodeId inode, uint64_t size, uint64_t offset,
                                    bool data);

// Frees some of the front of the range, and returns where to go on.
uint64_t cut_front(Transaction& txn, HotTier& hot_tier, InodeId inode, Span span);
// Frees some of the last bytes from `from` on, and returns the offset from which nothing is left.
uint64_t cut_back(Transaction& txn, HotTier& hot_tier, InodeId inode, uint64_t from);

}  // namespace terrace
