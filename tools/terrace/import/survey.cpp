#include "tools/terrace/import/survey.h"

#include <algorithm>

#include "tiering/base/text.h"
#include "tools/terrace/import/walk.h"
#include "tools/terrace/target.h"

namespace terrace::cli {
namespace {

class Surveyor {
 public:
  explicit Surveyor(ImportWork& work) : work_(work) {}

  ImportSurvey run() {
    for (size_t source = 0; source < work_.sources.size(); ++source) {
      SourceWalk walk(work_, source);
      while (const std::optional<Visit> visit = walk.next()) {
        try {
          if (visit->kind != Visit::Kind::kLeaving) count(*visit);
        } catch (const Error& error) {
          if (ends_import(error)) throw;
          work_.leave(visit->name, error.what());
        }
      }
    }
    add_room();
    return std::move(survey_);
  }

 private:
  void note_any_duplicate(const SourceName& name, bool is_directory) {
    for (size_t earlier = 0; earlier < name.source; ++earlier) {
      const std::optional<struct stat> other = work_.sources[earlier].find(name.path);
      if (!other || (is_directory && S_ISDIR(other->st_mode))) continue;
      survey_.duplicates.insert(name);
      return work_.say(fmt::format("{} has the same path as {}", quote(work_.path_of(name)),
                                   quote(work_.path_of({earlier, name.path}))));
    }
  }

  void count(const Visit& visit) {
    const struct stat& file = visit.status;
    const bool is_new = !work_.present(visit.name.path);
    new_names_ += is_new ? 1 : 0;
    note_any_duplicate(visit.name, visit.kind != Visit::Kind::kFile);
    if (visit.kind != Visit::Kind::kFile) return;
    ++survey_.files;
    if (file.st_nlink > 1) {
      std::vector<SourceName>& names = survey_.links[{file.st_dev, file.st_ino}];
      names.push_back(visit.name);
      if (names.size() > 1) return;
    }
    const uint64_t bytes = data_bytes_of(file);
    survey_.bytes += bytes;
    if (survey_.duplicates.contains(visit.name)) return;
    if (work_.moves)
      freed_[work_.member_beside[visit.name.source]] += static_cast<uint64_t>(file.st_blocks) * 512;
    if (!is_new) return;
    survey_.needed_bytes += bytes;
    survey_.largest_bytes = std::max(survey_.largest_bytes, bytes);
  }

  void add_room() {
    // The daemon prices one row. A name has about so many rows' worth.
    constexpr uint64_t kRowsPerName = 5;
    ControlRequest request{"import-room", {{"inode", find_target(work_.destination.resolved()).inode}}};
    for (const auto& [member, bytes] : freed_)
      request.arguments[fmt::format("disk-{}", member)] = std::to_string(bytes);
    const Json room = work_.client.call(request);
    survey_.needed_bytes += new_names_ * kRowsPerName * number_at(room, "bytes_per_name");
    survey_.room_now_bytes = work_.destination.free_bytes();
    survey_.room_bytes = survey_.room_now_bytes + number_at(room, "gain_bytes");
    const Json quota = work_.client.call({"quota", {{"inode", request.text("inode")}}});
    Json limits = quota.at("above");
    limits.push_back(quota);
    for (const Json& limit : limits) {
      if (const std::optional<uint64_t> size = number_in(limit, "size_bytes"))
        survey_.room_bytes = std::min(survey_.room_bytes, minus(*size, number_at(limit, "used_bytes")));
    }
  }

  ImportWork& work_;
  ImportSurvey survey_;
  uint64_t new_names_ = 0;
  std::map<uint64_t, uint64_t> freed_;  // by the member beside them
};

}  // namespace

uint64_t data_bytes_of(const struct stat& file) {
  return S_ISREG(file.st_mode) ? static_cast<uint64_t>(std::min(file.st_size, file.st_blocks * 512)) : 0;
}

ImportSurvey survey_sources(ImportWork& work) { return Surveyor(work).run(); }

}  // namespace terrace::cli
