// Who may see what.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "tools/terrace/web/http_server.h"

namespace terrace::cli {

std::string new_web_token();
// Makes the file, for its owner alone, if there is none. Throws if others can read it, or it is too short.
std::string token_in_file(const std::string& file);

enum class Clearance {
  kWrongHost,  // a page elsewhere may have pointed its own name at us
  kNothing,
  kAllButNames,  // of users' files
  kAll,
};

class WebAccess {
 public:
  // It answers to loopback's names, the address that was reached, this machine's name, and `hosts`.
  WebAccess(std::string token, const Endpoint& endpoint, const std::vector<std::string>& hosts);
  Clearance clearance_of(const HttpRequest& request) const;

 private:
  const std::string token_;
  const bool is_for_this_machine_;  // with further names, it is behind a proxy
  std::set<std::string> hosts_;
};

}  // namespace terrace::cli
