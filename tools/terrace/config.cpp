#include <algorithm>

#include "fs/control/client.h"
#include "fs/control/drive_watch.h"
#include "fs/control/suggest.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/retention.h"
#include "tools/terrace/command.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

std::vector<std::string> setting_names() {
  std::vector<std::string> names(kSettings.size());
  std::ranges::transform(kSettings, names.begin(),
                         [](const SettingInfo& info) { return std::string(info.name); });
  names.emplace_back(kWorkHoursSetting);
  names.emplace_back(kRetentionSetting);
  names.emplace_back(kSmartSetting);
  names.emplace_back("name");
  return names;
}

std::string setting_text(const Json& setting) {
  if (setting.at("unit") == "text") return text_at(setting, "value");
  const bool is_time = setting.at("unit") == "milliseconds";
  if (setting.at("value").is_null()) return is_time ? "never" : "unlimited";
  const uint64_t value = number_at(setting, "value");
  if (is_time) return format_duration(std::chrono::milliseconds(value));
  return format_size(value) + (setting.at("unit") == "bytes" ? "" : "/s");
}

ControlRequest config_request(const Arguments& arguments) {
  if (!arguments.has("KEY")) return {"config"};
  const std::string& key = arguments.text("KEY");
  if (key == "name" || key == kRetentionSetting || key == kWorkHoursSetting || key == kSmartSetting) {
    if (!arguments.has("VALUE")) return {"config"};
    if (key == kWorkHoursSetting) as_usage([&] { return WorkHours::parse(arguments.text("VALUE")); });
    if (key == kSmartSetting) as_usage([&] { return parse_smart_setting(arguments.text("VALUE")); });
    if (key == kRetentionSetting) as_usage([&] { return parse_retention(arguments.text("VALUE")); });
    return {"config", {{"key", key}, {"value", arguments.text("VALUE")}}};
  }
  const auto* info = std::ranges::find(kSettings, key, &SettingInfo::name);
  if (info == kSettings.end()) {
    throw UsageError(
        fmt::format("there is no setting {}{}", quote(key),
                    suggestion(key, setting_names(), "They are " + join(setting_names(), ", "))));
  }
  if (!arguments.has("VALUE")) return {"config"};
  const std::string& value = arguments.text("VALUE");
  try {
    parse_setting(*info, value);
  } catch (const Error& error) {
    std::vector<std::string> words = {"default"};
    if (info->is_time && std::string_view(error.what()).find("never") == std::string_view::npos)
      words.emplace_back("never");
    if (info->setting == Setting::kScrubRate) words.emplace_back("unlimited");
    throw UsageError(error.what() + suggestion(value, words, "It may also be " + join(words, " or ")));
  }
  return {"config", {{"key", key}, {"value", value}}};
}

int run_config(const Arguments& arguments) {
  const ControlRequest request = config_request(arguments);
  const Json settings = tell_remarks(ControlClient(arguments.text("MOUNT")).call(request));
  if (arguments.has("KEY")) {
    const std::string& key = arguments.text("KEY");
    if (!settings.contains(key))
      fail(ENOTSUP, "the daemon does not know the setting {}: mount the pool again", quote(key));
    const std::string lead = arguments.has("VALUE") ? key + " is now " : "";
    arguments.has("--json") ? print_json(settings.at(key))
                            : print(lead + setting_text(settings.at(key)) + "\n");
    return kExitSuccess;
  }
  std::vector<Row> rows = {{"SETTING", "VALUE", "SOURCE", "MEANING"}};
  for (const auto& entry : settings.items()) {
    const Json& setting = entry.value();
    rows.push_back({entry.key(), setting_text(setting), setting.at("is_default") == true ? "default" : "set",
                    text_at(setting, "meaning")});
  }
  arguments.has("--json") ? print_json(settings) : print(table(rows, "lrll"));
  return kExitSuccess;
}

}  // namespace

Commands config_commands() {
  return {{"config",
           "Show or set the pool's settings",
           "They are stored in the pool, and take effect at once.",
           {mount_operand(),
            {"[KEY]", "One of " + join(setting_names(), ", ")},
            {"[VALUE]",
             "A size such as 50G; a time such as 10m, or never; a rate such as 100M/s, or unlimited; a name; "
             "hours such as 02:00-06:00, or always; counts such as 48h,30d,12m, or off; "
             "or default"},
            json_flag()},
           {"terrace config /mnt/pool", "terrace config /mnt/pool hot-size 200G"},
           run_config}};
}

}  // namespace terrace::cli
