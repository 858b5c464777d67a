add_library(terrace_tree STATIC)
terrace_sources(terrace_tree tree)
target_link_libraries(terrace_tree PUBLIC terrace_tiering)

add_library(terrace_fuse STATIC)
terrace_sources(terrace_fuse fuse)
target_compile_definitions(terrace_fuse PRIVATE FUSE_USE_VERSION=312)
target_link_libraries(terrace_fuse PUBLIC terrace_tree PRIVATE PkgConfig::FUSE3)

add_library(terrace_control STATIC)
terrace_sources(terrace_control control)
target_link_libraries(terrace_control PUBLIC terrace_tiering nlohmann_json::nlohmann_json)
# JSON is slow to optimise, and no data passes through here.
target_compile_options(terrace_control PRIVATE $<$<CONFIG:Release>:-Og>)
