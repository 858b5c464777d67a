// Makes the catalog's tables, or brings those of an earlier release up to date.
#pragma once

#include "tiering/catalog/database.h"

namespace terrace {

constexpr uint32_t kSchemaVersion = 2;

void create_schema(Database& database);

// Like every change, this stays in memory until a commit. So `check`, `export` and a read-only mount see
// today's schema too, and a power cut leaves either the old one or the new. Returns the version that it
// found. Throws ENOTSUP for one that this release does not know.
uint32_t migrate_schema(Database& database);

}  // namespace terrace
