#include "tools/terrace/import/importer.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "tiering/base/text.h"
#include "tools/terrace/import/walk.h"
#include "tools/terrace/target.h"

namespace terrace::cli {
namespace {

constexpr size_t kMostFilesInBatch = 2000;
constexpr uint64_t kMostBytesInBatch = kGiB;

class Importer {
 public:
  Importer(ImportWork& work, ImportSurvey survey)
      : work_(work), survey_(std::move(survey)), batch_(work, tally_, survey_.bytes) {}

  ImportTally run() {
    for (size_t source = 0; source < work_.sources.size(); ++source)
      walks_.try_emplace(source, work_, source);
    finish_batch();
    while (!walks_.empty()) {
      const size_t source = next_source();
      const std::optional<Visit> visit = walks_.at(source).next();
      if (!visit) walks_.erase(source);
      if (visit && visit->kind == Visit::Kind::kFile) take(*visit);
    }
    retry_put_off();
    std::ranges::sort(duplicates_);
    for (const SourceFile& file : std::exchange(duplicates_, {})) add_duplicate(file);
    finish_batch();
    for (const SourceFile& file : put_off_) leave(file, "the pool, or its quota, has no room for it");
    return tally_;
  }

 private:
  // Stripes are widest while all members have the same room. So the disk with the least gives its files
  // first, and sources on other disks, which make no room, come last. Whole files go where there is room: for
  // them what is written is not counted, or one disk would run ahead.
  size_t next_source() const {
    const auto room = [&](const auto& walk) {
      return std::pair(work_.member_beside[walk.first] == 0,
                       free_bytes_[walk.first] + batch_.bytes_from(walk.first));
    };
    return work_.moves ? std::ranges::min_element(walks_, {}, room)->first : walks_.begin()->first;
  }

  void take(const Visit& visit) {
    SourceFile file{visit.name};
    const auto links = survey_.links.find({visit.status.st_dev, visit.status.st_ino});
    if (links != survey_.links.end() && std::ranges::binary_search(links->second, visit.name)) {
      if (!taken_links_.insert(links->first).second) return;
      file = links->second;
      std::iter_swap(file.begin(), std::ranges::find(file, visit.name));
    }
    // Its names stay together, and none may come out of a private directory.
    if (std::ranges::any_of(file, [&](const SourceName& name) { return work_.is_within_left(name); }))
      return leave(file, "one of its names is in a directory that stays");
    is_duplicate(file) ? duplicates_.push_back(file) : add(file);
    if (put_off_.size() < retry_at_) return;
    retry_put_off();
    // Otherwise it may be short of room only for large files, which the smaller ones make.
    if (!put_off_.empty() && room_ < kMiB)
      fail(ENOSPC, "the pool, or the quota of {}, is full", quote(work_.destination.path_of("")));
    retry_at_ += put_off_.size();
  }

  void leave(const SourceFile& file, const std::string& why) {
    for (const SourceName& name : file) work_.leave(name, why);
  }

  bool is_duplicate(const SourceFile& file) const {
    return std::ranges::any_of(file,
                               [&](const SourceName& name) { return survey_.duplicates.contains(name); });
  }

  uint64_t room_needed_by(const SourceFile& file) {
    try {
      const std::optional<struct stat> status = work_.original(file.front()).status();
      const std::optional<struct stat> draft = work_.present(work_.draft_of(file.front()));
      return status && !work_.present(file.front().path)
                 ? minus(data_bytes_of(*status), draft ? data_bytes_of(*draft) : 0)
                 : 0;
    } catch (const Error&) {
      return 0;  // the batch meets it again, and tells it
    }
  }

  void add(const SourceFile& file) {
    // A batch takes at most this part of the room, which leaves the pool enough to work in.
    constexpr uint64_t kShareOfRoom = 8;
    const uint64_t bytes = room_needed_by(file);
    if (batch_.size() >= kMostFilesInBatch ||
        (batch_.size() != 0 && batch_.bytes() + bytes > std::min(kMostBytesInBatch, room_ / kShareOfRoom)))
      finish_batch();
    try {
      bytes > room_ ? put_off_.push_back(file) : batch_.add(file, is_duplicate(file));
    } catch (const Error& error) {
      if (error.code() == EDQUOT) return leave(file, "a quota has no room for it");
      if (error.code() != ENOSPC) throw;
      put_off_.push_back(file);
      finish_batch();
    }
  }

  bool is_waiting(const SourceName& name) {
    try {
      return work_.sources[name.source].find(name.path) && !work_.present(name.path);
    } catch (const Error&) {
      return false;  // the walk or the batch meets it too, and tells it
    }
  }

  // A file of an earlier source that has one of its paths, and has yet to take that in the pool.
  std::optional<SourceName> rival_of(const SourceFile& file) {
    for (const SourceName& name : file) {
      for (SourceName rival{0, name.path}; rival.source < name.source; ++rival.source) {
        if (std::ranges::count(file, rival) == 0 && is_waiting(rival)) return rival;
      }
    }
    return std::nullopt;
  }

  void add_duplicate(const SourceFile& file) {
    if (batch_.size() != 0 && rival_of(file)) finish_batch();
    const std::optional<SourceName> rival = rival_of(file);
    rival ? leave(file, fmt::format("its path is kept for {}", quote(work_.path_of(*rival)))) : add(file);
  }

  void finish_batch() {
    for (size_t source = 0; source < free_bytes_.size(); ++source)
      free_bytes_[source] += batch_.bytes_from(source);
    batch_.finish();
    // This also has the daemon look at its members' room.
    work_.client.call({"status"});
    room_ = work_.destination.free_bytes();
    if (is_whole_ && !free_bytes_.empty()) return;
    free_bytes_.clear();
    for (const Root& source : work_.sources) free_bytes_.push_back(source.free_bytes());
  }

  void let_pool_make_room() {
    const Json status = work_.client.call({"status"});
    if (status.at("jobs_paused") == true) return;
    if (number_at(status, "restripe_gain_bytes") > room_ / 8 && status.at("jobs").empty()) {
      work_.say("restriping the pool, to make room");
      work_.client.call({"start", {{"kind", "restripe"}}});
    }
    Json answer = work_.client.call({"settle"});
    for (const ControlRequest again{"settle", {{"ticket", answer.at("ticket").dump()}}};
         answer.at("settled") != true; answer = work_.client.call(again))
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }

  // For as long as that gets any of them in.
  void retry_put_off() {
    for (size_t before = SIZE_MAX; !put_off_.empty() && put_off_.size() < before;) {
      before = put_off_.size();
      finish_batch();
      let_pool_make_room();
      finish_batch();
      for (const SourceFile& file : std::exchange(put_off_, {})) add(file);
    }
    finish_batch();
  }

  ImportWork& work_;
  const ImportSurvey survey_;
  const bool is_whole_ =
      work_.client.call({"policy", {{"inode", find_target(work_.destination.resolved()).inode}}})
          .at("layout") == "whole";
  ImportTally tally_;
  ImportBatch batch_;
  std::map<size_t, SourceWalk> walks_;
  std::set<FileIdentity> taken_links_;
  std::vector<SourceFile> duplicates_;
  std::vector<SourceFile> put_off_;
  size_t retry_at_ = 100;  // of those
  // As they were when the batch began.
  uint64_t room_ = 0;
  std::vector<uint64_t> free_bytes_;
};

}  // namespace

ImportTally import_files(ImportWork& work, ImportSurvey survey) {
  for (auto& entry : survey.links) std::ranges::sort(entry.second);
  return Importer(work, std::move(survey)).run();
}

}  // namespace terrace::cli
