// Names are bytes. These functions keep them harmless wherever they are shown.
#pragma once

#include <string>
#include <string_view>

namespace terrace {

// Valid UTF-8 that a terminal only displays: invalid bytes, control characters and direction
// overrides become \xNN. Applying it twice changes nothing more.
std::string printable(std::string_view bytes);

// printable(), in single quotes.
std::string quote(std::string_view bytes);

// One word that bash or zsh reads back as just these bytes, for commands that we suggest.
std::string shell_word(std::string_view bytes);

// The length of the valid UTF-8 sequence at the start of `bytes`, or 0.
size_t utf8_length(std::string_view bytes);

}  // namespace terrace
