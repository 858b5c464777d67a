#include <algorithm>

#include "fs/control/client.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/terrace/command.h"
#include "tools/terrace/target.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

int run_where(const Arguments& arguments) {
  const Target target = find_target(arguments.text("PATH"));
  const Json where = ControlClient(target.mount).call({"where", {{"inode", target.inode}}});
  if (arguments.has("--json")) return print_json(where), kExitSuccess;
  uint64_t total = 0;
  for (const Json& bytes : where.at("bytes")) total += bytes.get<uint64_t>();
  const uint64_t stored = number_at(where, "redundancy");
  const uint64_t asked = number_at(where.at("policy"), "redundancy");
  std::string text = field_label("path") + printable(arguments.text("PATH")) + "\n";
  text +=
      field("data", total == 0 ? "none" : fmt::format("{}, at redundancy {}", format_size(total), stored));
  const bool is_whole = where.at("policy").value("layout", "") == "whole";
  const std::string compress = where.at("policy").value("compress", "off");
  text += field("policy", fmt::format("redundancy {}, pin {}{}{}", asked, text_at(where.at("policy"), "pin"),
                                      is_whole ? ", layout whole" : "",
                                      compress == "off" ? "" : ", compress " + compress));
  if (where.value("shared_bytes", uint64_t{0}) != 0)
    text += field("shared", size_at(where, "shared_bytes") + ", with other files or snapshots");
  if (const uint64_t bytes = where.value("compressed_bytes", uint64_t{0}); bytes != 0)
    text += field("zstd", fmt::format("{} take {}", format_size(bytes),
                                      format_size(bytes - number_at(where, "saved_by_compression_bytes"))));
  const char* label = "disks";
  for (const Json& disk : where.at("disks")) {
    const auto mark = [&](const char* key, const char* word) {
      const Json disks = where.value(key, Json::array());
      return std::find(disks.begin(), disks.end(), disk) != disks.end() ? word : "";
    };
    text += field_label(std::exchange(label, "")) + printable(disk.get<std::string>()) +
            mark("homes", " (home)") + mark("disks_away", " (away)") + "\n";
  }
  std::vector<Row> rows = {{"TIER", "DATA", "SHARE", ""}};
  for (const char* tier : {"mirrored", "cached", "coded"}) {
    const uint64_t bytes = number_at(where.at("bytes"), tier);
    rows.push_back({tier, format_size(bytes), percent(bytes, total), bar(bytes, total, 30)});
  }
  print(total == 0 ? text : text + "\n" + table(rows, "lrrl"));
  return kExitSuccess;
}

}  // namespace

Commands where_commands() {
  return {{"where",
           "Show the tiers, protection and disks of a file or tree",
           "The redundancy shown is the least that any of its data is stored with.",
           {{"PATH", "A file or a directory tree in a mounted pool"}, json_flag()},
           {"terrace where /mnt/pool/photos"},
           run_where}};
}

}  // namespace terrace::cli
