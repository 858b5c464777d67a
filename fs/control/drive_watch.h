// Reads the members' drives about once an hour, but only while the pool is using them anyway.
#pragma once

#include <atomic>
#include <map>

#include "fs/control/drive_book.h"

namespace terrace {

inline constexpr std::string_view kSmartSetting = "smart";
// "on", "off" or "default". Throws EINVAL.
bool parse_smart_setting(std::string_view text);
bool get_smart_setting(Catalog& catalog);
// Durable on return.
void set_smart_setting(Pool& pool, bool is_on);

class DriveWatch {
 public:
  DriveWatch(Pool& pool, DriveBook& book);
  ~DriveWatch() { ending_ = true; }

 private:
  void look();

  Pool& pool_;
  DriveBook& book_;
  std::map<DiskId, Duration> due_at_;
  std::atomic<bool> ending_ = false;
  Worker worker_;  // last, because its thread uses the rest
};

}  // namespace terrace
