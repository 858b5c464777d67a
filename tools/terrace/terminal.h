// Text for people. Whatever is passed here must already be printable().
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "fs/control/json.h"

namespace terrace::cli {

enum class Colour { kBold = 1, kDim = 2, kRed = 31, kGreen = 32, kYellow = 33, kBlue = 34, kCyan = 36 };

bool is_terminal(int descriptor);
// Of standard output; 80 if it is no terminal.
size_t terminal_width();
// SIZE_MAX if it is no terminal.
size_t terminal_height();
// Plain unless standard output is a terminal and NO_COLOR is unset or empty.
std::string paint(std::string_view text, Colour colour);
// The columns that it takes.
size_t display_width(std::string_view text);
// Its first `width` columns.
std::string clip(std::string_view text, size_t width);
// `lead`, and then the text in lines of at most 80 columns that start under its end. Ends in a newline.
std::string wrap(std::string_view lead, std::string_view text);
// wrap(), behind a label that is aligned on its colon.
std::string field(std::string_view label, std::string_view text);
// What field() puts before the text, for a line that must not be broken.
std::string field_label(std::string_view label);
std::string bar(uint64_t part, uint64_t whole, size_t width);
std::string percent(uint64_t part, uint64_t whole);
// "1 disk", "2 disks".
std::string count_of(uint64_t count, std::string_view noun);

// The first row is the heading. `alignment` has 'l' or 'r' for each column.
using Row = std::vector<std::string>;
std::string table(const std::vector<Row>& rows, std::string_view alignment);

// The parts of a reply, ready to be shown.
std::string text_at(const Json& object, const char* key);
std::string size_at(const Json& object, const char* key);
uint64_t number_at(const Json& object, const char* key);

// To standard output, at once. Throws if it cannot be written.
void print(std::string_view text);
void print_json(const Json& value);
// "terrace: TEXT", to standard error.
void tell(std::string_view text);
// Tells the remarks of the daemon's reply, and returns the rest of it.
Json tell_remarks(Json reply);

}  // namespace terrace::cli
