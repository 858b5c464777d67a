#include "tools/terrace/web/recorder.h"

#include <fcntl.h>

#include <ctime>

#include "fs/control/state_file.h"
#include "tiering/base/error.h"
#include "tiering/base/log.h"
#include "tiering/disk/device.h"

namespace terrace::cli {
namespace {

bool may_wake_a_disk(const std::string& directory) {
  const Descriptor opened(open(directory.c_str(), O_PATH | O_CLOEXEC));
  return !opened || devices_of(opened.get()).identity.rotational;
}

}  // namespace

Recorder::~Recorder() {
  try {
    save();
  } catch (const std::exception& error) {
    log_warning("cannot save the history of the plots: {}", error.what());
  }
}

void Recorder::save() {
  if (file_) save_state(*file_, history_.report(std::time(nullptr)));
  saved_at_ = SystemClock().steady();
}

void Recorder::sample() {
  try {
    if (!knows_pool_) {
      const std::string file = state_file(
          directory_, std::stoull(link_.status().at("pool_id").get<std::string>(), nullptr, 16), "history");
      if (file != file_) {
        save();
        history_.restore(load_state(file_.emplace(file)));
      }
      knows_pool_ = true;
    }
    history_.add(std::time(nullptr), link_.stats_without_names());
    if (SystemClock().steady() > saved_at_ + std::chrono::hours(1) && !may_wake_a_disk(directory_)) save();
  } catch (const Error&) {
    history_.note_gap();
    knows_pool_ = false;
  }
}

}  // namespace terrace::cli
