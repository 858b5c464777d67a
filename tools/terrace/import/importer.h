// Decides which file comes next, so that a pool with little room can take disks that are nearly full.
#pragma once

#include "tools/terrace/import/batch.h"
#include "tools/terrace/import/survey.h"

namespace terrace::cli {

// Throws if the pool cannot go on. What cannot be imported for a reason of its own is in `work.left`.
ImportTally import_files(ImportWork& work, ImportSurvey survey);

}  // namespace terrace::cli
