// A replica's log, in the format of SQLite's write-ahead log, so that sqlite3 opens a copy of a
// replica with its latest commits. We write and replay it ourselves: that keeps every disk flush
// outside the connection, and lets recovery compare replicas.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "tiering/catalog/page.h"

namespace terrace {

// Where a log ends, and what the next frame must continue.
struct WalCursor {
  uint64_t end = 0;
  std::array<uint32_t, 2> salt{};
  std::array<uint32_t, 2> sum{};
};

// Starts `out` as a log whose database file holds every commit up to `base`.
WalCursor start_wal(uint64_t base, uint32_t random, std::vector<uint8_t>& out);

// Adds pages of a commit to `out`. With `first`, which is the commit's page 1, they are its last. One more,
// needless frame then keeps the commit clear of the disk block that the next append may tear.
void append_frames(WalCursor& cursor, const PageSet& pages, const Page* first, std::vector<uint8_t>& out);
// How many bytes a commit of so many pages adds.
uint64_t commit_bytes(size_t pages);

struct WalContents {
  uint64_t base = 0;
  uint64_t commit = 0;  // the last whole one; `base` if there is none
  PageSet pages;        // the newest version of each
};
// Stops at the first bad frame. Empty if the header is bad.
std::optional<WalContents> replay_wal(uint64_t pool, Bytes log);

}  // namespace terrace
