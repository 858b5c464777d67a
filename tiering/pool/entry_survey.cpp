#include "tiering/pool/entry_survey.h"

#include <sys/stat.h>

#include <algorithm>

#include "tiering/jobs/tree_walk.h"
#include "tiering/store/sources.h"

namespace terrace {

EntrySurvey survey_entries(Catalog& catalog, InodeId directory, uint64_t after) {
  // So many take about a tenth of a second, unless one file has more.
  constexpr size_t kMostObjects = 8192;
  const auto [entries, is_all] = catalog.transact([&](Transaction& txn) {
    std::vector<Entry> some = txn.entries().list(directory, after, txn.portion());
    const bool ends = some.size() < txn.portion();
    return std::pair(std::move(some), ends);
  });
  EntrySurvey survey;
  size_t objects = 0;
  for (const Entry& entry : entries) {
    SurveyedEntry& found =
        survey.entries.emplace_back(SurveyedEntry{entry.name, entry.inode, S_ISDIR(entry.type)});
    for (TreeWalk walk(catalog, entry.inode); S_ISREG(entry.type) && !walk.done();) {
      for (const Object& object : walk.next()) {
        ++objects;
        found.mirrored_bytes += object.mirrored_bytes;
        found.cached_bytes += object.cached_bytes;
        found.coded_bytes += object.coded_bytes - object.cached_bytes;
        for (const Source& source : sources_of(catalog, object.id))
          found.redundancy =
              std::min(found.redundancy.value_or(kMaxParityShards), source.primary.stripe->geometry.m);
      }
    }
    survey.next = entry.cookie;
    if (objects >= kMostObjects) return survey;
  }
  if (is_all) survey.next.reset();
  return survey;
}

}  // namespace terrace
