#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace terrace {

// ". Did you mean 'WORD'?" for the known word that `typed` is nearest to. If none is near, ". " and
// `otherwise`.
std::string suggestion(std::string_view typed, const std::vector<std::string>& known,
                       std::string_view otherwise);

}  // namespace terrace
