#include "tiering/pool/findings.h"

#include <algorithm>

#include "tiering/base/text.h"
#include "tiering/pool/diagnosis.h"

namespace terrace {
namespace {

void diagnose_catalog(Diagnosis& diagnosis, const Symptoms& symptoms) {
  if (diagnosis.catalog.stopped()) {
    diagnosis.add(
        PoolState::kDamaged,
        fmt::format("The pool takes no more changes, because something is not as it must be: {}.",
                    printable(diagnosis.catalog.why_stopped())),
        "Unmount, reconnect any missing disks, and verify the pool. What was synced is kept.",
        fmt::format("{} && terrace check {}", diagnosis.command("unmount --force"), diagnosis.any_member()));
  } else if (symptoms.catalog_error && is_host_trouble(symptoms.catalog_error->code())) {
    diagnosis.add(PoolState::kDegraded,
                  fmt::format("The host keeps the catalog from being read: {}.",
                              printable(symptoms.catalog_error->what())),
                  "That is no fault of the disks. The pool goes on once the cause is gone.", "");
  } else if (symptoms.catalog_error) {
    diagnosis.add(
        PoolState::kDamaged,
        fmt::format("The catalog cannot be read: {}.", printable(symptoms.catalog_error->what())),
        "Reconnect any missing disks. If that does not help, unmount and verify the pool.",
        fmt::format("{} && terrace check {}", diagnosis.command("unmount"), diagnosis.any_member()));
  }
}

void diagnose_quorum(Diagnosis& diagnosis) {
  if (diagnosis.members.may_write()) return;
  const std::vector<MemberSpace>& members = diagnosis.symptoms.members;
  const auto lost = std::ranges::count_if(members, [](const MemberSpace& space) {
    return !space.member->readable() && !space.record.vacated && !space.member->view().denied;
  });
  const auto is_only_denied = [](const MemberSpace& space) {
    return space.member->writable() || space.member->view().denied;
  };
  if (std::ranges::all_of(members, is_only_denied)) {
    return diagnosis.add(PoolState::kDegraded,
                         "The pool is read-only, for lack of permission on its disks. Nothing is deleted.",
                         "", "");
  }
  const std::shared_ptr<const Roster> roster = diagnosis.members.roster();
  if (diagnosis.members.domains_away() <= roster->redundancy) {
    // Where every disk had a replica, the one that is here has an older state that is whole.
    const bool has_older = members.size() == roster->redundancy + 1;
    const std::string way_on = has_older
                                   ? fmt::format("terrace mount -o degraded {} {}", diagnosis.any_member(),
                                                 shell_word(diagnosis.mount_point))
                                   : fmt::format("terrace export {} DEST", diagnosis.any_member());
    return diagnosis.add(
        PoolState::kDamaged,
        "The newest catalog is only on disks that are away, so the pool is read-only. Nothing is deleted.",
        std::string("Reconnect them at their paths, and all is well again. If they are lost for good, ") +
            (has_older ? "go on without the changes that only they have." : "copy out what is left."),
        diagnosis.command("unmount --force") + " && " + way_on);
  }
  diagnosis.add(
      lost > roster->redundancy ? PoolState::kDamaged : PoolState::kDegraded,
      "More disks are away than the redundancy covers, so the pool is read-only. Nothing is deleted.",
      "Reconnect them at their paths, and all is well again. If they are lost for good, copy out what is "
      "left.",
      fmt::format("{} && terrace export {} DEST", diagnosis.command("unmount"), diagnosis.any_member()));
}

void diagnose_writing(Diagnosis& diagnosis) {
  if (!diagnosis.members.may_write() || diagnosis.pool.read_only_by_choice() || diagnosis.catalog.stopped())
    return;
  const std::string trouble = printable(diagnosis.pool.write_trouble());
  if (!diagnosis.catalog.active()) {
    diagnosis.add(PoolState::kDegraded,
                  fmt::format("The pool is read-only: {}.",
                              trouble.empty() ? "it was mounted with too many disks away" : trouble),
                  "Once the cause is gone, mount it again.", diagnosis.command_to_mount_again());
  } else if (!trouble.empty()) {
    diagnosis.add(PoolState::kDegraded,
                  fmt::format("The latest changes cannot be written to the disks: {}.", trouble),
                  "They are kept in memory, and written once the cause is gone.", diagnosis.command("sync"));
  }
}

void diagnose_files(Diagnosis& diagnosis) {
  const DamagedFiles& damaged = diagnosis.health.damaged;
  const size_t count = damaged.paths.size() - damaged.in_snapshots;
  if (count == 0) return;
  const std::vector<MemberPtr> members = diagnosis.members.all();
  const auto is_away = [](const MemberPtr& member) { return !member->readable(); };
  const bool away = std::ranges::any_of(members, is_away);
  const bool writable = diagnosis.catalog.writable();
  std::string advice = "Only the ranges that are listed are affected.";
  if (away) advice += " They can be read again if the disks that are away return.";
  if (writable) {
    advice += away ? " Otherwise overwrite them from a backup, or delete the files."
                   : " Overwrite them from a backup, or delete the files; then verify the rest.";
  } else if (!away) {
    advice += " Once the pool is writable, overwrite them from a backup.";
  }
  const auto is_lost = [&](const MemberPtr& member) { return is_away(member) && !member->view().denied; };
  const bool only_denied = away && std::ranges::none_of(members, is_lost);
  diagnosis.add(only_denied ? PoolState::kDegraded : PoolState::kDamaged,
                fmt::format("{}{} {} be read whole.", damaged.complete ? "" : "At least ", count,
                            count == 1 ? "file cannot" : "files cannot"),
                only_denied ? "They can be read again once the permission is given." : advice,
                away || !writable ? "" : diagnosis.command("scrub"));
}

void diagnose_protection(Diagnosis& diagnosis, const Symptoms& symptoms) {
  const std::shared_ptr<const Roster> roster = diagnosis.members.roster();
  const std::string finish = diagnosis.command_to_finish_work();
  const char* const when = !diagnosis.catalog.writable()  ? "once the pool is writable"
                           : diagnosis.health.jobs_paused ? "once background work is resumed"
                                                          : "in the background";
  if (symptoms.damaged_stripes != 0 && diagnosis.health.damaged.paths.empty()) {
    diagnosis.add(PoolState::kDegraded, "Some shards are damaged or missing.",
                  fmt::format("They are repaired from the redundancy {}.", when), finish);
  }
  if (!diagnosis.members.may_write()) return;
  if (const uint64_t job = diagnosis.account(Account::kRegroupingJob); job != 0) {
    const bool runs = std::ranges::any_of(diagnosis.health.jobs, [&](const JobStatus& one) {
      return one.record.kind == JobKind::kRebalance && number(one.record.id) >= job;
    });
    diagnosis.add(PoolState::kDegraded,
                  "A disk has changed its failure domain, and some stripes may have two shards there.",
                  runs ? fmt::format("They are moved apart {}.", when) : "Move them apart.",
                  runs ? finish : diagnosis.command("rebalance"));
  }
  if (symptoms.parity < roster->redundancy) {
    diagnosis.add(PoolState::kDegraded,
                  fmt::format("Too few disks are left for redundancy {}: new data is written with {}.",
                              roster->redundancy, symptoms.parity),
                  "It gets its full protection when a disk returns or is replaced.", "");
  } else if (symptoms.underprotected) {
    diagnosis.add(PoolState::kDegraded, "Some data was written with less than its redundancy.",
                  fmt::format("It is restored {}.", when), finish);
  } else if (std::ranges::count(roster->members, true, &MemberRecord::replica) <= roster->redundancy) {
    diagnosis.add(PoolState::kDegraded, "The catalog has fewer replicas than it should.",
                  "A new one is copied in the background, if a disk has room for it.", finish);
  }
}

void diagnose_space(Diagnosis& diagnosis) {
  // The most that the kernel sends in one write.
  constexpr uint64_t kLargestWriteBytes = kMiB;
  const Health& health = diagnosis.health;
  const FileSpace& space = health.space;
  const bool full = diagnosis.catalog.writable() &&
                    (space.available_bytes <= kLargestWriteBytes || diagnosis.symptoms.refuses_names);
  if (diagnosis.members.may_write() && (full || space.available_bytes < space.total_bytes / 50)) {
    const PoolState state = full ? PoolState::kDegraded : PoolState::kHealthy;
    const std::string problem =
        full ? "The pool is full, so writes fail. What it holds is safe." : "The pool is nearly full.";
    if (diagnosis.symptoms.has_room_to_give) {
      diagnosis.add(state, problem, "Some room may be on its way back. Look again when that is done.",
                    diagnosis.command_to_finish_work());
    } else if (!advise_deleting_snapshots(diagnosis, state, problem)) {
      diagnosis.add(state, problem,
                    health.snapshots == 0 ? "Delete files, or add a disk."
                                          : "Delete files and the snapshots that have them, or add a disk.",
                    diagnosis.command("disk add") + " NEW-DISK");
    }
  }
  if (health.restripe_gain_bytes > space.total_bytes / 100 && health.jobs.empty() &&
      diagnosis.members.domains_away() == 0) {
    diagnosis.add(PoolState::kHealthy, "Some stripes are narrower than the disks allow.",
                  fmt::format("A restripe would gain {}.", format_size(health.restripe_gain_bytes)),
                  diagnosis.command("rebalance --restripe"));
  }
}

// Why the pool tolerates fewer failures than its redundancy suggests.
void diagnose_policies(Diagnosis& diagnosis) {
  Catalog& catalog = diagnosis.catalog;
  std::map<uint32_t, uint64_t> bytes_at;
  for (const auto& [key, bytes] :
       catalog.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kShapePrimaryBytes); }))
    bytes_at[Shape::of(key).redundancy] += bytes;
  if (bytes_at.empty() || bytes_at.begin()->first >= diagnosis.health.redundancy) return;
  const auto [weakest, bytes] = *bytes_at.begin();
  const std::string amount = fmt::format("{} of data is at redundancy {}", format_size(bytes), weakest);
  if (diagnosis.health.policy_queue != 0) {
    return diagnosis.add(PoolState::kHealthy, amount + ", while a new policy is being applied.", "",
                         diagnosis.command_to_finish_work());
  }
  std::string path = "PATH";
  std::string policy = "a policy";
  const auto find_path = [redundancy = weakest](Transaction& txn) {
    const std::optional<InodeId> inode = txn.policies().any_with(redundancy);
    return inode ? txn.entries().paths_of(*inode, 1) : std::vector<std::string>();
  };
  const std::vector<std::string> names = catalog.transact(find_path);
  if (names.empty() && diagnosis.health.snapshot_bytes != 0) {
    return diagnosis.add(PoolState::kHealthy, amount + ", in deleted files that snapshots hold.",
                         "It keeps that redundancy until those snapshots are deleted.", "");
  }
  for (const std::string& name : names) {
    path = shell_word(diagnosis.mount_point + "/" + name);
    policy = "the policy on " + quote(name);
  }
  diagnosis.add_private(fmt::format("{}, because of {}.", amount, policy),
                        "If that was not meant, take the policy back.",
                        "terrace policy --redundancy inherit " + path);
}

}  // namespace

void diagnose(Pool& pool, const Symptoms& symptoms, const std::string& mount_point, Health& health) {
  Diagnosis diagnosis(pool, symptoms, mount_point, health);
  diagnose_quorum(diagnosis);  // first, since it is why the catalog may be unreadable
  diagnose_catalog(diagnosis, symptoms);
  diagnose_writing(diagnosis);
  diagnose_files(diagnosis);
  diagnose_snapshots(diagnosis);
  diagnose_disks(diagnosis);
  diagnose_protection(diagnosis, symptoms);
  const bool catalog_is_readable = !symptoms.catalog_error && !diagnosis.catalog.stopped();
  if (catalog_is_readable) diagnose_space(diagnosis);
  diagnose_work(diagnosis);
  diagnose_quotas(diagnosis);
  if (catalog_is_readable) diagnose_policies(diagnosis);
}

}  // namespace terrace
