add_executable(inflate-catalog inflate_catalog.cpp)
target_link_libraries(inflate-catalog PRIVATE terrace_tree)

add_executable(scheduled-work scheduled_work.cpp)
target_link_libraries(scheduled-work PRIVATE terrace_tree)

add_library(lock-profile MODULE lock_profile.cpp)
set_target_properties(lock-profile PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
