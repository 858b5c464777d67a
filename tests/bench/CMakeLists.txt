add_executable(inflate-catalog inflate_catalog.cpp)
target_link_libraries(inflate-catalog PRIVATE terrace_tree)
