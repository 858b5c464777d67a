// How the files of one directory are stored, a few at a time. It flushes nothing, and changes nothing.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tiering/catalog/catalog.h"

namespace terrace {

struct SurveyedEntry {
  std::string name;
  InodeId inode{};
  bool is_directory = false;  // then the rest says nothing
  uint64_t mirrored_bytes = 0;
  uint64_t cached_bytes = 0;
  uint64_t coded_bytes = 0;            // and not cached
  std::optional<uint32_t> redundancy;  // the least that any of its data is stored with
};

struct EntrySurvey {
  std::vector<SurveyedEntry> entries;
  std::optional<uint64_t> next;  // where to go on
};

// Begin with `after` 0. What is no directory has no entries.
EntrySurvey survey_entries(Catalog& catalog, InodeId directory, uint64_t after);

}  // namespace terrace
