#include "tools/terrace/web/page_files.h"

#include <fstream>
#include <sstream>

namespace terrace::cli {
namespace {

// CMake writes this list from the folder `page`.
constexpr std::pair<std::string_view, std::string_view> kPageFiles[] = {
#include "page_files.inc"
};

std::string type_of_file(std::string_view name) {
  if (name.ends_with(".svg")) return "image/svg+xml";
  return std::string(name.ends_with(".js")    ? "text/javascript"
                     : name.ends_with(".css") ? "text/css"
                                              : "text/html") +
         "; charset=utf-8";
}

}  // namespace

std::optional<HttpResponse> page_file(const std::string& path) {
  // Where it is not installed, the page finds an empty script, and says so.
  if (path == "/chart.min.js")
    return HttpResponse{200, type_of_file(path),
                        (std::ostringstream() << std::ifstream(TERRACE_CHART_JS).rdbuf()).str()};
  for (const auto& [name, text] : kPageFiles) {
    if (name == (path == "/" ? "/index.html" : path))
      return HttpResponse{200, type_of_file(name), std::string(text)};
  }
  return std::nullopt;
}

}  // namespace terrace::cli
