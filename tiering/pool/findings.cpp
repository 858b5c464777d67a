#include "tiering/pool/findings.h"

#include <algorithm>
#include <map>

#include "tiering/base/text.h"
#include "tiering/jobs/fit.h"

namespace terrace {
namespace {

class Diagnosis {
 public:
  Diagnosis(Pool& pool, const std::string& mount_point, Health& health)
      : pool_(pool),
        store_(pool.store()),
        mount_point_(mount_point),
        mount_(shell_word(mount_point)),
        health_(health) {}

  void catalog(const Symptoms& symptoms) {
    if (store_.catalog.broken() || !symptoms.catalog_error.empty()) {
      add(PoolState::kDamaged, "The catalog cannot be read, so the pool takes no changes.",
          "Unmount, reconnect any missing disks, and verify the pool.",
          fmt::format("terrace unmount {} && terrace check {}", mount_, any_member()));
    }
  }

  void quorum() {
    if (store_.members.may_write()) {
      if (!store_.catalog.active() && !pool_.read_only_by_choice()) {
        add(PoolState::kDegraded, "The pool is read-only: its catalog could not be opened for writing.",
            "The log says why. Mount it again.",
            fmt::format("terrace unmount {0} && terrace mount {1} {0}", mount_, any_member()));
      }
      return;
    }
    const auto unreadable = std::ranges::count_if(store_.space.members(), [](const MemberSpace& space) {
      return !space.member->readable() && !space.record.vacated;
    });
    add(unreadable > store_.members.roster()->redundancy ? PoolState::kDamaged : PoolState::kDegraded,
        "More disks are away than the redundancy covers, so the pool is read-only. Nothing is deleted.",
        "Reconnect them at their paths, and all is well again. If they are lost for good, copy out what is "
        "left.",
        fmt::format("terrace unmount {} && terrace export {} DEST", mount_, any_member()));
  }

  void files() {
    const size_t count = health_.damaged.paths.size();
    if (count == 0) return;
    const bool away = std::ranges::any_of(store_.members.all(),
                                          [](const MemberPtr& member) { return !member->readable(); });
    add(PoolState::kDamaged,
        fmt::format("{}{} {} be read whole.", health_.damaged.complete ? "" : "At least ", count,
                    count == 1 ? "file cannot" : "files cannot"),
        away ? "They are whole again when the disks return. Otherwise restore them from a backup, or delete "
               "them."
             : "Restore them from a backup, or delete them; then verify the rest.",
        away ? "" : "terrace scrub " + mount_);
  }

  void disk(const DiskHealth& disk) {
    const MemberSpace* space = store_.space.find(disk.record.id);
    if (space == nullptr) return;
    const std::string name = fmt::format("Disk {} ({})", number(disk.record.id), printable(disk.record.path));
    // Lack of space counts as no write error, so with any of those the disk may be failing.
    const MemberView view = space->member->view();
    if (view.state == MemberState::kReadOnly && space->member->was_full_lately() && disk.write_errors == 0 &&
        !view.space.read_only) {
      return add(PoolState::kDegraded, name + " is read-only, because its filesystem is full.",
                 "Free some space on it, or move the pool's data off it.", command("disk remove", disk));
    }
    if (!space->member->writable())
      return away(disk, fmt::format("{} {} {}: {}.", name, disk.state == "failed" ? "has" : "is", disk.state,
                                    printable(disk.note)));
    if (is_filled_by_others(*space)) {
      add(PoolState::kHealthy,
          name +
              " is full, because other files or its filesystem's own needs take its space. New data goes to "
              "the other disks.",
          "Delete any other files, or move the pool's data off it.", command("disk remove", disk));
    } else if (space->member->stalled()) {
      add(PoolState::kHealthy, fmt::format("{} is {}.", name, disk.note),
          fmt::format("The other disks stand in for it meanwhile. After {} it counts as failed, and the pool "
                      "as degraded.",
                      format_duration(store_.members.environment().failed_after)),
          "");
    } else if (disk.read_errors + disk.write_errors + disk.checksum_errors != 0) {
      add(PoolState::kHealthy, name + " has had errors.",
          "Verify the pool. If the counts keep rising, replace the disk.", "terrace scrub " + mount_);
    }
  }

  void protection(const Symptoms& symptoms) {
    const std::shared_ptr<const Roster> roster = store_.members.roster();
    const std::string wait = store_.catalog.writable() ? "terrace jobs wait " + mount_ : "";
    if (symptoms.damaged_stripes != 0 && health_.damaged.paths.empty()) {
      add(PoolState::kDegraded, "Some shards are damaged or missing.",
          "They are being repaired from the redundancy.", wait);
    }
    if (!store_.members.may_write()) return;
    if (const uint64_t job = store_.catalog.ledger().get(Account::kRegroupingJob); job != 0) {
      const bool runs = std::ranges::any_of(health_.jobs, [&](const JobStatus& one) {
        return one.record.kind == JobKind::kRebalance && number(one.record.id) >= job;
      });
      add(PoolState::kDegraded,
          "A disk has changed its failure domain, and some stripes may have two shards there.",
          runs ? "They are being moved apart." : "Move them apart.",
          runs ? wait : "terrace rebalance " + mount_);
    }
    if (store_.space.parity_for(roster->redundancy) < roster->redundancy) {
      add(PoolState::kDegraded,
          fmt::format("Too few disks are left for redundancy {}: new data is written with {}.",
                      roster->redundancy, store_.space.parity_for(roster->redundancy)),
          "It gets its full protection when a disk returns or is replaced.", "");
    } else if (symptoms.underprotected) {
      add(PoolState::kDegraded, "Some data was written with less than its redundancy.",
          "It is being restored.", wait);
    } else if (std::ranges::count(roster->members, true, &MemberRecord::replica) <= roster->redundancy) {
      add(PoolState::kDegraded, "The catalog has fewer replicas than it should.",
          "A new one is made as soon as a disk has room for it.", "");
    }
  }

  // Why the pool tolerates fewer failures than its redundancy suggests.
  void weak_policies() {
    std::map<uint32_t, uint64_t> bytes_at;
    for (const auto& [key, bytes] : store_.catalog.ledger().by_key(Account::kShapePrimaryBytes))
      bytes_at[Shape::of(key).redundancy] += bytes;
    if (bytes_at.empty() || bytes_at.begin()->first >= health_.redundancy) return;
    const auto [weakest, bytes] = *bytes_at.begin();
    const std::string amount = fmt::format("{} of data is at redundancy {}", format_size(bytes), weakest);
    if (health_.policy_queue != 0) {
      return add(PoolState::kHealthy, amount + ", while a new policy is being applied.", "",
                 "terrace jobs wait " + mount_);
    }
    std::string path = "PATH";
    std::string policy = "a policy";
    if (const std::optional<InodeId> inode = store_.catalog.policies().any_with(weakest)) {
      for (const std::string& name : store_.catalog.entries().paths_of(*inode)) {
        path = shell_word(mount_point_ + "/" + name);
        policy = "the policy on " + quote(name);
      }
    }
    add(PoolState::kHealthy, fmt::format("{}, because of {}.", amount, policy),
        "If that was not meant, take the policy back.", "terrace policy --redundancy inherit " + path);
  }

  void space() {
    const FileSpace& space = health_.space;
    if (space.total_bytes != 0 && store_.members.may_write() &&
        space.available_bytes < space.total_bytes / 50) {
      add(PoolState::kHealthy, "The pool is nearly full.", "Delete files, or add a disk.",
          fmt::format("terrace disk add {} NEW-DISK", mount_));
    }
    if (health_.restripe_gain_bytes > space.total_bytes / 100 && health_.jobs.empty() &&
        health_.state == PoolState::kHealthy) {
      add(PoolState::kHealthy, "Some stripes are narrower than the disks allow.",
          fmt::format("A restripe would gain {}.", format_size(health_.restripe_gain_bytes)),
          "terrace rebalance --restripe " + mount_);
    }
  }

 private:
  void add(PoolState state, std::string problem, std::string advice, std::string command) {
    // Those that make the pool unhealthy come before the mere notices.
    const size_t place = state == PoolState::kHealthy ? health_.findings.size() : serious_++;
    health_.findings.insert(health_.findings.begin() + static_cast<ptrdiff_t>(place),
                            {std::move(problem), std::move(advice), std::move(command), state});
    health_.state = std::max(health_.state, state);
  }

  std::string command(const char* verb, const DiskHealth& disk) const {
    return fmt::format("terrace {} {} {}", verb, mount_, number(disk.record.id));
  }

  std::string any_member() const {
    for (const MemberPtr& member : store_.members.all()) {
      if (member->readable()) return shell_word(member->view().path);
    }
    return "DISK";
  }

  void away(const DiskHealth& disk, const std::string& problem) {
    const std::string replace = command("disk replace", disk) + " NEW-DISK";
    const auto is_for_it = [&](const JobStatus& job) { return job.record.disk == disk.record.id; };
    if (!store_.catalog.writable()) return add(PoolState::kDegraded, problem, "", "");
    if (std::ranges::any_of(health_.jobs, is_for_it)) {
      return add(PoolState::kDegraded, problem, "Its data is being rebuilt.", "terrace jobs wait " + mount_);
    }
    if (disk.record.vacated) {
      return add(PoolState::kDegraded, problem,
                 "Its data has been rebuilt on the other disks. Take it out of the pool.",
                 command("disk remove", disk));
    }
    const Fit fit = check_fit(store_, [](std::vector<MemberSpace>&) {});
    if (!fit.enough_domains)
      return add(PoolState::kDegraded, problem,
                 "Too few disks are left to rebuild its data on. Reconnect it, or replace it.", replace);
    if (!fit.fits()) {
      return add(
          PoolState::kDegraded, problem,
          fmt::format(
              "The other disks lack {} to take over its data. Reconnect it, replace it, or delete that much.",
              format_size(fit.shortfall_bytes)),
          replace);
    }
    const auto& ended = pool_.jobs().list().ended();
    if (const auto last = std::find_if(ended.rbegin(), ended.rend(), is_for_it);
        last != ended.rend() && last->state != JobState::kDone) {
      const MemberPtr target = store_.members.find(last->record.target);
      return add(PoolState::kDegraded, problem,
                 fmt::format("Rebuilding its data stopped: {}.", printable(last->message)),
                 target && target->writable() ? command("disk remove", disk) : replace);
    }
    if (store_.space.settings().get(Setting::kHealAfter) == kNeverMilliseconds) {
      return add(
          PoolState::kDegraded, problem,
          "Reconnect it, or replace it. Its data is not rebuilt by itself, because heal-after is never.",
          replace);
    }
    const Duration since =
        std::chrono::seconds(store_.catalog.ledger().get(Account::kAwaySince, number(disk.record.id)));
    const Duration left = std::max<Duration>(
        since + store_.space.settings().heal_after() - store_.clock().wall(), std::chrono::seconds(1));
    add(PoolState::kDegraded, problem,
        fmt::format("Reconnect it, or replace it. Otherwise its data is rebuilt on the other disks in {}.",
                    format_duration(left)),
        replace);
  }

  Pool& pool_;
  Store& store_;
  const std::string& mount_point_;
  const std::string mount_;  // as a word of a command
  Health& health_;
  size_t serious_ = 0;
};

}  // namespace

bool is_filled_by_others(const MemberSpace& space) {
  return space.writable && space.user_room() == 0 &&
         space.capacity_bytes < space.nominal_bytes - space.nominal_bytes / 20;
}

void diagnose(Pool& pool, const Symptoms& symptoms, const std::string& mount_point, Health& health) {
  Diagnosis diagnosis(pool, mount_point, health);
  diagnosis.catalog(symptoms);
  diagnosis.quorum();
  diagnosis.files();
  for (const DiskHealth& disk : health.disks) diagnosis.disk(disk);
  diagnosis.protection(symptoms);
  diagnosis.space();
  if (symptoms.catalog_error.empty() && !pool.store().catalog.broken()) diagnosis.weak_policies();
}

}  // namespace terrace
