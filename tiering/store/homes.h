// Gives each whole file its home: the one disk that has all its coded bytes. Use it within one transaction.
//
// While a home is away or full, new bytes go to a stand-in. The file then does not follow its policy, and is
// queued to be gathered on one disk again.
#pragma once

#include <map>

#include "tiering/catalog/tables.h"
#include "tiering/store/placer.h"

namespace terrace {

using BytesByDisk = std::map<DiskId, uint64_t>;

class Homes {
 public:
  Homes(Tables& tables, Space& space) : tables_(tables), space_(space) {}

  // It follows replacements. None if the file has had none yet, or if that takes no more whole files.
  DiskId home_of(const Inode& file);
  // Whether bytes in this stripe lie as the file's policy and home ask.
  bool suits(const Inode& file, const Stripe& stripe);
  // For a file that comes to share this stripe: if it is a column and the file has no home, that becomes it.
  void settle(InodeId file, const Stripe& stripe);

  // Where the file's next column goes, of `bytes` in all. `pending` is on its way to the disks already. None
  // if no disk has room.
  DiskId place(InodeId file, uint32_t parity, uint64_t bytes, const BytesByDisk& pending,
               const PlacementHints& hints);
  // For a file whose columns lie on these disks: the home that has room for the rest, if there is one. That
  // may be a new one.
  DiskId find_gathering_place(InodeId file, const BytesByDisk& columns);

  // The share of a member that is free, once the hot tier has given way. Homes are kept even by it.
  static double free_share(const MemberSpace& member, int64_t added_bytes = 0);

 private:
  DiskId choose(uint32_t parity, uint64_t file_bytes, DiskId favourite, const BytesByDisk& pending,
                const PlacementHints& hints);

  Tables& tables_;
  Space& space_;
};

}  // namespace terrace
