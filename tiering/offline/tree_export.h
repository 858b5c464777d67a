#pragma once

#include "tiering/offline/node_export.h"

namespace terrace {

// Copies the catalog's tree, whatever is wrong with it. Inodes that no name leads to, and records of
// inodes newer than the catalog, go to lost+found.
void export_tree(const ExportParts& parts);

}  // namespace terrace
