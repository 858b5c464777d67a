// The findings about single members.
#include <unistd.h>

#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/pool/diagnosis.h"
#include "tiering/pool/disk_admin.h"

namespace terrace {
namespace {

class DiskDiagnosis {
 public:
  DiskDiagnosis(Diagnosis& diagnosis, const DiskHealth& disk, Member& member)
      : diagnosis_(diagnosis),
        members_(diagnosis.members),
        disk_(disk),
        id_(disk.record.id),
        member_(member),
        view_(member.view()),
        name_(fmt::format("Disk {} ({})", number(id_), printable(disk.record.path))) {}

  void run() {
    if (view_.state == MemberState::kOnline) return in_use();
    if (view_.state == MemberState::kOffline) {
      return degraded(name_ + " is offline.", "When its filesystem is mounted again, take it back.",
                      command("disk online"));
    }
    if (view_.denied) {
      return degraded(
          fmt::format("{} cannot be used, for lack of permission: {}.", name_, printable(view_.cause)),
          "Nothing is known to be wrong with it, so it is not rebuilt. See that it is mounted, and give "
          "it to the user who runs the pool.",
          command_to_own());
    }
    // Lack of space counts as no write error, so with any of those the disk may be failing.
    if (view_.state == MemberState::kReadOnly && member_.was_full_lately() && disk_.write_errors == 0 &&
        !view_.space.read_only) {
      return degraded(name_ + " is read-only, because its filesystem is full.",
                      "Free some space on it, or move the pool's data off it.", command("disk remove"));
    }
    away(fmt::format("{} {} {}: {}.", name_, view_.state == MemberState::kFailed ? "has" : "is", disk_.state,
                     printable(disk_.note)));
  }

 private:
  void degraded(std::string problem, std::string advice, std::string command) {
    diagnosis_.add(PoolState::kDegraded, std::move(problem), std::move(advice), std::move(command));
  }
  void notice(std::string problem, std::string advice, std::string command) {
    diagnosis_.add(PoolState::kHealthy, std::move(problem), std::move(advice), std::move(command));
  }
  std::string command(std::string_view verb) const { return diagnosis_.command(verb, id_); }
  std::string command_to_own() const {
    return fmt::format("chown -R {} {}", geteuid(), shell_word(view_.path));
  }
  // A disk that is still here cannot be reconnected, and is busy until it is taken offline.
  std::string remedies() const {
    return view_.state == MemberState::kReadOnly ? "Take it offline, unmount it and repair it"
                                                 : "Reconnect it";
  }
  const JobStatus* emptying_job() const {
    const std::vector<JobStatus>& jobs = diagnosis_.health.jobs;
    const auto found = std::ranges::find(jobs, id_, [](const JobStatus& job) { return job.record.disk; });
    return found != jobs.end() ? &*found : nullptr;
  }
  // The member that joined to replace it, if that can be written.
  MemberPtr successor() const {
    const MemberPtr found = members_.find(DiskId{diagnosis_.account(Account::kReplacedBy, id_)});
    return found && found->writable() ? found : nullptr;
  }

  // A pool that is wholly in memory is so on purpose.
  bool is_alone_in_memory() const {
    const auto is_on_a_disk = [](const MemberPtr& other) {
      return other->readable() && !other->backing().in_memory;
    };
    return member_.backing().in_memory && std::ranges::any_of(members_.all(), is_on_a_disk);
  }

  void in_use() {
    const MemberSpace* space = diagnosis_.space_of(id_);
    const std::optional<Error> trouble = member_.host_trouble(std::chrono::minutes(1));
    if (space != nullptr && is_filled_by_others(*space)) {
      notice(
          fmt::format("{} is full, because {}. New data goes to the other disks.", name_,
                      view_.space.out_of_inodes ? "its filesystem has no free inodes"
                                                : "other files or its filesystem's own needs take its space"),
          "Delete any other files, or move the pool's data off it.", command("disk remove"));
    } else if (member_.stalled()) {
      notice(fmt::format("{} is {}.", name_, disk_.note),
             fmt::format("The other disks stand in for it meanwhile. After {} it counts as failed, and the "
                         "pool as degraded.",
                         format_duration(members_.environment().failed_after)),
             "");
    } else if (is_alone_in_memory()) {
      notice(name_ + " is in memory, and a reboot empties it.", "Move its data to a disk.",
             command("disk replace") + " NEW-DISK");
    } else if (trouble) {
      const bool denied = trouble->code() == EACCES;
      notice(
          fmt::format("The host has got in the way of disk {}: {}.", number(id_), printable(trouble->what())),
          denied ? "That is no fault of the disk. Give its files to the user who runs the pool."
                 : "That is no fault of the disk. Raise the daemon's limits, or free what the host lacks.",
          denied ? command_to_own() : "");
    } else if (disk_.read_errors + disk_.write_errors + disk_.checksum_errors != 0) {
      notice(name_ + " has had errors.", "Verify the pool. If the counts keep rising, replace the disk.",
             diagnosis_.command("scrub"));
    }
    const MemberPtr next = successor();
    const MemberSpace* next_space = next ? diagnosis_.space_of(next->id()) : nullptr;
    if (next_space != nullptr && next_space->record.slot == disk_.record.slot && emptying_job() == nullptr) {
      notice(
          fmt::format(
              "The replacement of disk {} by disk {} did not finish. They share a failure domain, so the "
              "new disk may add no space.",
              number(id_), number(next->id())),
          fmt::format(
              "Finish it. To keep both, give disk {} a domain of its own with 'terrace disk set --domain'.",
              number(next->id())),
          command("disk replace") + " " + shell_word(next->view().path));
    }
  }

  void away(const std::string& problem) {
    if (diagnosis_.pool.read_only_by_choice() && members_.may_write()) {
      return degraded(problem, "Reconnect it. To replace it, first mount the pool writable.",
                      diagnosis_.command_to_mount_again());
    }
    if (const JobStatus* job = emptying_job(); job != nullptr && diagnosis_.catalog.writable())
      return degraded(problem,
                      job->message.empty()
                          ? "Its data is being rebuilt."
                          : fmt::format("Rebuilding its data is held up: {}.", printable(job->message)),
                      diagnosis_.command_to_finish_work());
    if (view_.cause == kReadOnlyFilesystem && !disk_.record.vacated && !successor()) {
      return degraded(problem,
                      "Take it offline, unmount it and repair it with fsck; then mount it and use 'terrace "
                      "disk online'. If "
                      "that does not help, use 'terrace disk replace'.",
                      command("disk offline"));
    }
    if (!diagnosis_.catalog.writable()) return degraded(problem, remedies() + ".", "");
    if (disk_.record.vacated) {
      return degraded(
          problem, "Its data has been rebuilt on the other disks. Reconnect it, or take it out of the pool.",
          command("disk remove"));
    }
    if (adds_nothing(diagnosis_.pool, id_))
      return degraded(problem, "It holds no data. Reconnect it, or take it out of the pool.",
                      command("disk remove"));
    if (!advise_after_attempt(problem)) advise_on_rebuild(problem);
  }

  // False if nothing has tried to empty it yet.
  bool advise_after_attempt(const std::string& problem) {
    const std::vector<JobStatus> ended = diagnosis_.pool.jobs().ended();
    const auto last = std::find_if(ended.rbegin(), ended.rend(),
                                   [&](const JobStatus& job) { return job.record.disk == id_; });
    const bool stopped = last != ended.rend() && last->state != JobState::kDone;
    if (!stopped && !successor()) return false;
    const bool has_place = successor() || diagnosis_.symptoms.fit.fits();
    const std::string advice = stopped
                                   ? fmt::format("Rebuilding its data stopped: {}.", printable(last->message))
                                   : "Its replacement did not finish.";
    if (!diagnosis_.health.damaged.paths.empty() && has_place) {
      degraded(problem, advice, command("disk remove --accept-loss"));
    } else {
      degraded(problem, advice, successor() ? command("disk remove") : command("disk replace") + " NEW-DISK");
    }
    return true;
  }

  void advise_on_rebuild(const std::string& problem) {
    const std::string replace = command("disk replace") + " NEW-DISK";
    const Fit fit = diagnosis_.symptoms.fit;
    if (!fit.enough_domains)
      return degraded(
          problem,
          fmt::format("Too few disks are left to rebuild its data on. {}, or replace it.", remedies()),
          replace);
    if (!fit.fits()) {
      return degraded(
          problem,
          fmt::format("The other disks lack {} to take over its data. {}, replace it, or delete that much.",
                      format_size(fit.shortfall_bytes), remedies()),
          replace);
    }
    if (diagnosis_.symptoms.heal_after == std::chrono::milliseconds(kNeverMilliseconds)) {
      return degraded(
          problem,
          remedies() + ", or replace it. Its data is not rebuilt by itself, because heal-after is never.",
          replace);
    }
    if (diagnosis_.health.jobs_paused) {
      return degraded(
          problem, remedies() + ", or replace it. Its data is not rebuilt while background work is paused.",
          replace);
    }
    const Duration since = std::chrono::seconds(diagnosis_.account(Account::kAwaySince, id_));
    const Duration left = std::max<Duration>(since + diagnosis_.symptoms.heal_after - members_.steady_wall(),
                                             std::chrono::seconds(1));
    degraded(
        problem,
        remedies() + fmt::format(", or replace it. Otherwise its data is rebuilt on the other disks in {}.",
                                 format_duration(left)),
        replace);
  }

  Diagnosis& diagnosis_;
  const Members& members_;
  const DiskHealth& disk_;
  const DiskId id_;
  Member& member_;
  const MemberView view_;
  const std::string name_;
};

// Directories of one mount are left out: they join only with --allow-same-device, and so on purpose.
void find_shared_device(Diagnosis& diagnosis) {
  std::vector<std::pair<MemberRecord, Backing>> seen;
  for (const MemberSpace& space : diagnosis.symptoms.members) {
    if (!space.member->readable() || space.record.draining) continue;
    const Backing backing = space.member->backing();
    for (const auto& [other, its] : seen) {
      if (other.slot == space.record.slot || its.mount_point == backing.mount_point ||
          !its.shares_a_device_with(backing))
        continue;
      return diagnosis.add(
          PoolState::kHealthy,
          fmt::format("Disks {} and {} count as independent, but share a physical disk or a zpool.",
                      number(other.id), number(space.record.id)),
          "One failure could take both. Replace one, or put them in one failure domain.",
          diagnosis.command("disk set --domain " + shell_word(other.domain), space.record.id));
    }
    seen.emplace_back(space.record, backing);
  }
}

}  // namespace

bool is_filled_by_others(const MemberSpace& space) {
  return space.writable && space.user_room() == 0 &&
         space.capacity_bytes < space.nominal_bytes - space.nominal_bytes / 20;
}

void diagnose_disks(Diagnosis& diagnosis) {
  for (const DiskHealth& disk : diagnosis.health.disks) {
    if (const MemberPtr member = diagnosis.members.find(disk.record.id))
      DiskDiagnosis(diagnosis, disk, *member).run();
  }
  find_shared_device(diagnosis);
}

}  // namespace terrace
