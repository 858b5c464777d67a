// `terrace policy` and `terrace config`. Thread-safe; changes are durable on return.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tiering/pool/pool.h"

namespace terrace {

struct PolicyView {
  Policy effective;
  OwnPolicy own;
};

// For each part: nothing leaves it as it is, and an empty value makes it inherited again.
struct PolicyChange {
  std::optional<std::optional<uint32_t>> redundancy;
  std::optional<std::optional<Pin>> pin;
  std::optional<std::optional<bool>> snapshots;
  std::optional<std::optional<FileLayout>> layout;
  std::optional<std::optional<Compression>> compression;
};

PolicyView get_policy(Pool& pool, InodeId inode);
// Refuses, with the reason, what the disks cannot meet. Existing data follows in the background.
void set_policy(Pool& pool, InodeId inode, const PolicyChange& change);

// "0" to "3"; "hot", "cold" or "auto"; "on" or "off"; "striped" or "whole"; "off", "zstd" or "zstd:LEVEL";
// and for all "inherit". They throw EINVAL.
std::optional<uint32_t> parse_redundancy(std::string_view text);
std::optional<Pin> parse_pin(std::string_view text);
std::optional<bool> parse_switch(std::string_view text);
std::optional<FileLayout> parse_layout(std::string_view text);
std::optional<Compression> parse_compression(std::string_view text);
const char* pin_name(Pin pin);
const char* layout_name(FileLayout layout);
std::string compression_name(Compression compression);

struct SettingView {
  SettingInfo info;
  std::optional<uint64_t> value;  // bytes, milliseconds or bytes a second; none for never or unlimited
  bool is_default = true;
};

std::vector<SettingView> get_settings(Pool& pool);
// What to store for a size, a time or "never", a rate or "unlimited"; none for "default". Throws EINVAL.
std::optional<uint64_t> parse_setting(const SettingInfo& setting, std::string_view value);
void set_setting(Pool& pool, const SettingInfo& setting, std::string_view value);

WorkHours get_work_hours(Pool& pool);
void set_work_hours(Pool& pool, const WorkHours& hours);

}  // namespace terrace
