find_package(CLI11 REQUIRED)

add_executable(terrace)
terrace_sources(terrace .)
# CLI11 costs as much to compile as all the commands, and only this file sees it.
set_source_files_properties(parse.cpp PROPERTIES UNITY_GROUP parse)
target_compile_definitions(terrace PRIVATE TERRACE_VERSION="${PROJECT_VERSION}")
target_compile_options(terrace PRIVATE $<$<CONFIG:Release>:-Og>)
target_link_libraries(terrace PRIVATE terrace_control terrace_fuse CLI11::CLI11 spdlog::spdlog)
install(TARGETS terrace)
