# The algorithms: no I/O, threads or SQL. The daemon and terrace-sim link the same code.
add_library(terrace_algorithms STATIC)
terrace_sources(terrace_algorithms base placement policy schedule)
target_link_libraries(terrace_algorithms PUBLIC terrace_codec fmt::fmt PRIVATE spdlog::spdlog)

add_library(terrace_tiering STATIC)
terrace_sources(terrace_tiering disk catalog stripe store moves jobs pool offline)
target_link_libraries(terrace_tiering PUBLIC terrace_algorithms Threads::Threads PRIVATE SQLite::SQLite3)
