// Guesses what will be read next, and starts reading it: the rest of a stream, or a small file's neighbours,
// which are the rest of its directory. Thread-safe.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <vector>

#include "tiering/base/range_set.h"
#include "tiering/base/turn.h"
#include "tiering/store/sources.h"

namespace terrace {

// Up to this size a file's neighbours are read ahead, and past it the file itself.
constexpr uint64_t kSmallFileBytes = 256 * kKiB;

// One reader's position in a file. Keep one for each open handle.
struct ReadCursor {
  // The kernel sends several reads of one handle at once. One that overtook the start of a window would read
  // its blocks a second time.
  Turn turn;
  uint64_t next GUARDED_BY(turn) = 0;
  uint64_t run_bytes GUARDED_BY(turn) = 0;
  uint64_t ahead GUARDED_BY(turn) = 0;
};

class ReadAhead {
 public:
  ReadAhead(const Members& members, Catalog& catalog, StripeReader& reader)
      : members_(members), catalog_(catalog), reader_(reader) {}

  struct Piece {
    uint64_t offset = 0;  // in the file
    StripeRange range;
  };
  // Gives the pieces of a span of the file, in order.
  using PieceFinder = std::function<std::vector<Piece>(Span)>;

  // Each is told of a read that is about to be made.
  void follow_stream(InodeId inode, uint64_t file_size, Span read, ReadCursor& cursor);
  void follow_stream(const PieceFinder& find, uint64_t file_size, Span read, ReadCursor& cursor);
  void follow_small_file(const Source& source);
  // Sleeping disks take many seconds to start. So all that a striped file needs are started together.
  void start_disks(const Source& source, uint64_t bytes_left);

 private:
  struct Window {
    Span span;
    bool whole_rows = false;
  };
  std::optional<Window> advance(uint64_t file_size, Span read, ReadCursor& cursor) REQUIRES(cursor.turn);
  uint64_t share_of_cache(const ReadCursor& cursor);
  void add_pieces(const Object& object, Span span, std::vector<Piece>& pieces);
  static uint64_t end_of_cell(uint64_t end, const std::vector<Piece>& pieces);
  void start_reading(const std::vector<StripeRange>& ranges, bool whole_rows);
  StripeRange nearer(const Source& source) const;

  const Members& members_;
  Catalog& catalog_;
  StripeReader& reader_;
  Mutex mutex_;
  std::map<const ReadCursor*, Duration> streams_ GUARDED_BY(mutex_);  // when each last read ahead
  std::array<std::pair<StripeId, uint64_t>, 16> recent_ GUARDED_BY(mutex_){};
  size_t next_recent_ GUARDED_BY(mutex_) = 0;
};

}  // namespace terrace
