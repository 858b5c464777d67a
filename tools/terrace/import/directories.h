// The directories of an import. They are all made first, and get their times last.
//
// Moving files changes the times on both sides. So until the end each new directory keeps the original's in
// an xattr, where the next try finds them after an interruption. A directory of the pool that has something
// in it already keeps its attributes.
#pragma once

#include "tools/terrace/import/work.h"

namespace terrace::cli {

// Durable on return.
void make_directories(ImportWork& work);
// Also clears away any drafts that an earlier try has left. Durable on return.
void finish_directories(ImportWork& work);
// Those that are empty, and that the destination has.
void remove_source_directories(ImportWork& work);

}  // namespace terrace::cli
