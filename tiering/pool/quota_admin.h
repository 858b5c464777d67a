// `terrace quota`. Thread-safe; changes are durable on return.
#pragma once

#include <string>
#include <vector>

#include "tiering/pool/pool.h"

namespace terrace {

struct QuotaView {
  Quota quota;
  std::string path;  // from the root, which is "."

  // Of the limit that is nearer to being reached.
  double share_used() const;
};

// For each limit: nothing leaves it as it is, and an empty value lifts it.
struct QuotaChange {
  std::optional<std::optional<uint64_t>> bytes;
  std::optional<std::optional<uint64_t>> files;
};

// Returns once the tree has been counted. The pool is in use meanwhile.
void set_quota(Pool& pool, InodeId directory, const QuotaChange& change);
// Those that hold for a directory's entries, the nearest first.
std::vector<QuotaView> quotas_over(Pool& pool, InodeId directory);
// In order of path.
std::vector<QuotaView> all_quotas(Pool& pool);

// A size, a number, or for both "none". They throw EINVAL.
std::optional<uint64_t> parse_size_limit(std::string_view text);
std::optional<uint64_t> parse_file_limit(std::string_view text);

}  // namespace terrace
