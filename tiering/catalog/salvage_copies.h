// Writes the copies of the catalog that every member keeps for `export`. Not thread-safe.
//
// A copy is a database file that is never written in place. Once a large catalog has one, only the pages
// that have changed since go into a log beside it, until they come to an eighth of the catalog. Each file is
// written as a draft and renamed, so a power cut leaves an older copy, and never a broken one.
#pragma once

#include <map>
#include <vector>

#include "tiering/catalog/catalog.h"
#include "tiering/catalog/salvage_dates.h"

namespace terrace {

class SalvageCopies {
 public:
  SalvageCopies(Members& members, Catalog& catalog) : members_(members), catalog_(catalog) {}
  // Throws ECANCELED once `stop` is set.
  void renew(Renewal renewal, const std::atomic<bool>& stop);

 private:
  struct Written {
    std::vector<MemberPtr> members;
    uint64_t commit = 0;
  };
  // The members whose copy is due, by the commit of the file that a log can be added to; 0 for none.
  std::map<uint64_t, std::vector<MemberPtr>> find_due(Renewal renewal);
  std::optional<std::vector<uint32_t>> pages_for_log(uint64_t base, uint32_t pages) const;
  Written write_whole(const std::vector<MemberPtr>& targets, const std::atomic<bool>& stop);
  Written write_log(const std::vector<MemberPtr>& targets, uint64_t base, const std::atomic<bool>& stop);

  Members& members_;
  Catalog& catalog_;
  Duration retry_at_{};
};

}  // namespace terrace
