// What there is to import, and whether it will fit. It changes nothing.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "tools/terrace/import/work.h"

namespace terrace::cli {

struct ImportSurvey {
  uint64_t files = 0;                                     // each name of a file counts
  uint64_t bytes = 0;                                     // without holes, and once for all names
  std::map<FileIdentity, std::vector<SourceName>> links;  // of the files that have several
  std::set<SourceName> duplicates;                        // an earlier source has the same path

  uint64_t needed_bytes = 0;   // by what the pool does not have yet, and by its names
  uint64_t room_bytes = 0;     // now, and with `--move` what the sources will make
  uint64_t largest_bytes = 0;  // a file is in both places for a while
  uint64_t room_now_bytes = 0;

  bool fits() const { return needed_bytes <= room_bytes && largest_bytes <= room_now_bytes; }
};

ImportSurvey survey_sources(ImportWork& work);
// What a file's data takes, without its holes.
uint64_t data_bytes_of(const struct stat& file);

}  // namespace terrace::cli
