add_executable(slowdisk slowdisk.cpp)
target_link_libraries(slowdisk PRIVATE PkgConfig::FUSE3)

set(TERRACE_PYTHON /usr/bin/python3 CACHE FILEPATH "A Python that has pytest")

# Each file is one test. It counts as skipped if any of its cases was, and says why.
file(GLOB scripts CONFIGURE_DEPENDS test_*.py)
foreach(script IN LISTS scripts)
  get_filename_component(name ${script} NAME_WE)
  string(REGEX REPLACE "^test_" "mount_" name ${name})
  add_test(NAME ${name} COMMAND ${TERRACE_PYTHON} -B -m pytest ${script})
  set_tests_properties(${name} PROPERTIES
    LABELS mount
    TIMEOUT 900
    SKIP_RETURN_CODE 77
    ENVIRONMENT "TERRACE=$<TARGET_FILE:terrace>;TERRACE_SKIP_STATUS=77")
endforeach()
