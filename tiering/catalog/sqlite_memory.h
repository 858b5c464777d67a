// Gives SQLite an allocator that suits the catalog.
#pragma once

namespace terrace {

// Call it before any other use of SQLite. Later calls do nothing.
void configure_sqlite_memory();

}  // namespace terrace
