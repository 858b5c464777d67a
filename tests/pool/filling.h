// What the tests of full pools share.
#pragma once

#include <string>

#include "tests/pool/helpers.h"

namespace terrace::test {

// Appends until ENOSPC, and returns the bytes that were accepted.
inline uint64_t fill(TestPool& pool, const std::string& path, size_t chunk_bytes = 256 * kKiB) {
  const InodeId file = pool.write(path, "");
  const std::string chunk = pattern(1, chunk_bytes);
  uint64_t written = 0;
  while (true) {
    const int error = errno_of([&] { pool.tree().write(file, std::nullopt, bytes_of(chunk)); });
    if (error != 0) {
      REQUIRE(error == ENOSPC);
      return written;
    }
    written += chunk.size();
    if (written % (4 * kMiB) == 0) pool.step();
  }
}

// What df shows.
inline uint64_t available(TestPool& pool, const std::string& path = "") {
  return pool.tree().volume_stats(pool.find(path)).space.available_bytes;
}

// Homes get their salvage copies half a minute after their last column.
inline void require_to_rest(TestPool& pool) {
  pool.settle();
  pool.idle(std::chrono::seconds(pool.catalog().transact([](Transaction& txn) {
    return txn.ledger().by_key(Account::kDiskColumnBytes).empty();
  })
                                     ? 5
                                     : 60));
  const uint64_t changes = total_traffic(pool).changes;
  pool.idle(std::chrono::minutes(5));
  REQUIRE(total_traffic(pool).changes == changes);
}

}  // namespace terrace::test
