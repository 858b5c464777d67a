find_package(CLI11 REQUIRED)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
set(TERRACE_CHART_JS /usr/share/javascript/chart.js/chart.min.js CACHE FILEPATH "Chart.js 3 or 4, which the web page uses")

# The web page's files become string literals.
file(GLOB page_files CONFIGURE_DEPENDS web/page/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_files})
set(literals "")
foreach(path IN LISTS page_files)
  get_filename_component(name ${path} NAME)
  file(READ ${path} text)
  string(APPEND literals "{\"/${name}\", R\"PAGE(${text})PAGE\"},\n")
endforeach()
file(CONFIGURE OUTPUT page_files.inc CONTENT "@literals@" @ONLY)

add_executable(terrace)
terrace_sources(terrace . import web)
# CLI11 costs as much to compile as all the commands, and only this file sees it.
set_source_files_properties(parse.cpp PROPERTIES UNITY_GROUP parse)
target_compile_definitions(terrace PRIVATE TERRACE_VERSION="${PROJECT_VERSION}" TERRACE_CHART_JS="${TERRACE_CHART_JS}")
target_include_directories(terrace PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_compile_options(terrace PRIVATE $<$<CONFIG:Release>:-Og>)
target_link_libraries(terrace PRIVATE terrace_control terrace_fuse CLI11::CLI11 spdlog::spdlog PkgConfig::MICROHTTPD)
install(TARGETS terrace)
