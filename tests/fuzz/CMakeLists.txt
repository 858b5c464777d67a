# libFuzzer targets. Their sources are compiled again here, instrumented, so that the rest of the
# build stays as it is. They are not built by default: run.sh builds and runs them.
if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  return()
endif()

set(parsers
  tiering/base/error.cpp tiering/base/text.cpp tiering/catalog/page.cpp tiering/catalog/wal.cpp tiering/disk/label.cpp
  fs/control/request.cpp)
list(TRANSFORM parsers PREPEND ${PROJECT_SOURCE_DIR}/)
get_target_property(codec terrace_codec SOURCES)
add_library(terrace_fuzzed STATIC EXCLUDE_FROM_ALL ${codec} ${parsers})
set_target_properties(terrace_fuzzed PROPERTIES UNITY_BUILD ${TERRACE_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(terrace_fuzzed PUBLIC -O1 -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all)
target_compile_definitions(terrace_fuzzed PUBLIC _GLIBCXX_ASSERTIONS)
target_link_options(terrace_fuzzed PUBLIC -fsanitize=fuzzer,address,undefined)
target_link_libraries(terrace_fuzzed PUBLIC fmt::fmt PkgConfig::ISAL PkgConfig::ZSTD)

add_custom_target(fuzzers)
foreach(name frame label request shard wal)
  add_executable(fuzz_${name} EXCLUDE_FROM_ALL ${name}.cpp)
  target_link_libraries(fuzz_${name} PRIVATE terrace_fuzzed)
  add_dependencies(fuzzers fuzz_${name})
endforeach()
