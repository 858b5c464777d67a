find_package(CLI11 REQUIRED)
pkg_check_modules(CLP REQUIRED IMPORTED_TARGET clp)

add_library(terrace_replay STATIC)
terrace_sources(terrace_replay report replay)
target_link_libraries(terrace_replay PUBLIC terrace_algorithms PRIVATE Threads::Threads)

# Clp is a yardstick for the papers' figures, and is linked nowhere else.
add_executable(terrace-sim)
terrace_sources(terrace-sim . papers)
target_link_libraries(terrace-sim PRIVATE terrace_replay CLI11::CLI11 PkgConfig::CLP)
install(TARGETS terrace-sim)

add_executable(schedule-bench)
terrace_sources(schedule-bench bench)
target_link_libraries(schedule-bench PRIVATE terrace_algorithms)
