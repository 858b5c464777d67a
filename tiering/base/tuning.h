// The sizes and times that depend on each other, with their reasons. A number that matters to one function
// alone stands in that function.
#pragma once

#include <cstddef>
#include <cstdint>

#include "tiering/base/units.h"

namespace terrace {

// Memory. The daemon must stay under 512 MiB. The three large users below, and the catalog's three, add up
// to more than that, but they compete for the same disks and so are never all full at once.
// A MemoryAllowance shrinks them all alike.

// Half of the write buffer is written while the other half fills, so a stream's stripes hold about half.
constexpr uint64_t kLargestWriteBufferBytes = 160 * kMiB;
constexpr uint64_t kSmallestWriteBufferBytes = 8 * kMiB;
// Three streams' windows of read-ahead.
constexpr uint64_t kReadCacheBytes = 96 * kMiB;
// All background moves together hold so many of Tuning::batch_bytes. One can be read while another is
// written. While users need memory too they hold one, and a quarter for each further move.
constexpr uint64_t kBatchesInMemory = 2;

// Commits. A write is durable within five seconds: a flush that is under way takes about one, because the
// buffer holds a second's writing; then comes this wait; then its own flush, and the commit.
constexpr Duration kCommitAfter = std::chrono::milliseconds(1500);
// A commit comes sooner at so many changes. A changed page counts as kChangesPerPage, so this is at most
// 12 MiB, which a hard disk logs in an eighth of a second.
constexpr uint64_t kChangesPerCommit = 50'000;
constexpr uint64_t kChangesPerPage = 16;
// At so many, whoever makes changes waits for a commit. This bounds their pages to 48 MiB.
constexpr uint64_t kMostUncommittedChanges = 4 * kChangesPerCommit;
// A write that does not continue the one before changes up to three pages when it is flushed. The buffer
// takes so many, which keeps one flush within the bound above.
constexpr uint64_t kMostBufferedRuns = 2 * kMostUncommittedChanges / kChangesPerPage / 3;

// The catalog's log. It is checkpointed at a 256th of the smallest member, within these bounds, and so much
// is set aside for it. Its pages stay in memory until then.
constexpr uint64_t kSmallestLogBytes = 128 * kKiB;
constexpr uint64_t kLargestLogBytes = 4 * kMiB;
// While a checkpoint runs beside the commits, the log grows on. At this many times its size, whoever makes
// changes helps with the checkpoint. At the second, commits wait for it too.
constexpr uint64_t kLogOverrunForWriters = 4;
constexpr uint64_t kLogOverrunForCommits = 32;

// The working reserve, which lets destage and compaction work on a full pool: how much of it, in percent,
// each kind of change must leave. Compaction needs half of it at worst, so only changes that have nowhere
// else to go may take more.
constexpr uint64_t kReserveKeptFromWrites = 75;
constexpr uint64_t kReserveKeptFromRewrites = 75;
constexpr uint64_t kReserveKeptFromColumns = 50;
constexpr uint64_t kReserveKeptFromAllocatedWrites = 25;
constexpr uint64_t kReserveKeptFromNames = 25;

// Dead space in coded stripes, as how full they are in percent. `df` counts on compacting those under
// kSparseFill, and the catalog's index of sparse stripes is built on it, so that one is part of the format.
constexpr uint32_t kRoutinelyCompactedFill = 88;
constexpr uint32_t kSparseFill = 92;
// To keep a promise, stripes up to this fill are compacted, at 32 bytes written for each that is freed.
constexpr uint32_t kFullestCompactedFill = 97;

// The thresholds at which a large pool behaves differently from a small one. They are injected, so that the
// simulator's small pools cross them too.
struct Tuning {
  // Long work ends its transaction after so many rows, which take about half a millisecond.
  uint32_t rows_per_transaction = 256;
  // SQLite's cache: 48 MiB. The kernel's page cache holds the rest of the catalog, as memory allows.
  uint32_t cached_pages = 12'288;
  // Decoded rows of the inodes table, at about 200 bytes. A quarter as many stripes are kept.
  size_t cached_inodes = 32'768;
  // One operation on a disk moves at most so many catalog pages: 4 MiB. It makes at most an eighth as many
  // seeks, and so ends well within the three seconds after which a disk counts as stalled.
  uint32_t pages_per_operation = 1024;
  // A checkpoint of up to so many pages runs inside a commit. A larger one runs beside the commits.
  uint32_t pages_checkpointed_at_once = 256;
  // A catalog of up to 32 MiB is copied in a third of a second. So a lost replica is made again before the
  // next commit returns, and salvage copies are always written whole.
  uint32_t small_catalog_pages = 8192;
  // What a background move reads and writes at a time. It becomes one stripe, with shards long enough that
  // seeks hardly count.
  uint64_t batch_bytes = 72 * kMiB;
};

}  // namespace terrace
