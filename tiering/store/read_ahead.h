// Guesses what will be read next: the rest of a stream, or a small file's neighbours, which are
// the rest of its directory. Needs the catalog lock.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "tiering/store/sources.h"

namespace terrace {

// One reader's position in a file. Keep one for each open handle.
struct ReadCursor {
  uint64_t next = 0;
  uint64_t run_bytes = 0;
  uint64_t ahead = 0;
};

struct Lookahead {
  std::vector<StripeRange> ranges;
  bool whole_rows = false;
};

class ReadAhead {
 public:
  ReadAhead(const Members& members, Catalog& catalog) : members_(members), catalog_(catalog) {}

  Lookahead for_stream(InodeId inode, uint64_t size, uint64_t offset, uint64_t length, ReadCursor& cursor);
  Lookahead for_small_file(const Source& source);

 private:
  uint64_t window_for(const ReadCursor& cursor);
  StripeRange nearer(const Source& source) const;

  const Members& members_;
  Catalog& catalog_;
  std::map<const ReadCursor*, Duration> streams_;  // when each last read ahead
  std::array<std::pair<StripeId, uint64_t>, 16> recent_{};
  size_t next_recent_ = 0;
};

}  // namespace terrace
