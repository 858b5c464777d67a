#include "tiering/catalog/recovery.h"

#include <algorithm>

#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/catalog/wal.h"

namespace terrace {
namespace {

struct Inspection {
  RecoveredReplica replica;
  PageSet logged;
};

// Empty if there is none.
std::vector<uint8_t> read_log(Volume& volume, const char* name) {
  try {
    const auto log = volume.open(name, Access::kRead, Caching::kBuffered);
    std::vector<uint8_t> bytes(std::min(log->size(), kGiB));
    bytes.resize(log->read(0, bytes));
    return bytes;
  } catch (const Error& error) {
    if (error.code() != ENOENT) throw;
    return {};
  }
}

// Without its log, a salvage copy is older but still whole.
std::vector<uint8_t> read_salvage_log(Volume& volume) {
  try {
    return read_log(volume, kSalvageLogFile);
  } catch (const Error& error) {
    if (is_host_shortage(error.code())) throw;
    return {};
  }
}

// Without a log, which sqlite3 deletes after applying it, page 1 tells the last commit.
void inspect_files(Volume& volume, uint64_t pool, const std::string& file, Inspection& found) {
  const auto database = volume.open(file, Access::kRead, Caching::kBuffered);
  const bool is_replica = file == kReplicaFile;
  const std::vector<uint8_t> bytes = is_replica ? read_log(volume, kWalFile) : read_salvage_log(volume);
  std::optional<WalContents> log = replay_wal(pool, bytes);
  if (!log || !is_replica) {
    Page first{};
    database->read(0, first);
    const std::optional<uint64_t> commit = verify_page(pool, 1, first);
    if (!commit) fail(EUCLEAN, "its first page is damaged");
    found.replica = {nullptr, *commit, *commit, !bytes.empty()};
    // A salvage copy is never written in place, so its log counts only if it begins just there.
    if (!log || log->base != *commit) return;
  }
  found = {{nullptr, log->base, log->commit, true, true}, std::move(log->pages)};
}

// Throws the reason why there is nothing to use.
Inspection inspect(const MemberPtr& member, uint64_t pool, const std::string& file) {
  const auto found = std::make_shared<Inspection>();
  member->await(member->read(
      Lane::kRead, 0, [pool, file, found](Volume& volume) { inspect_files(volume, pool, file, *found); }));
  found->replica.member = member;
  return std::move(*found);
}

void reject(Member& member, std::string_view reason) {
  ++member.counters().checksum_errors;
  log_warning("the catalog replica on {} is not used: {}", quote(member.view().path), reason);
}

// Notes in `denial` a replica that we may not read. Another may do.
std::vector<Inspection> inspect_replicas(const Members& members, std::optional<Error>& denial) {
  constexpr int kTries = 3;
  const std::shared_ptr<const Roster> roster = members.roster();
  std::vector<Inspection> found;
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members.find(record.id);
    if (!record.replica || !member->readable()) continue;
    if (!member->labels()->took_part_in(*roster)) {
      reject(*member, "its member is out of date");
      continue;
    }
    for (int tries = 1; tries <= kTries; ++tries) {
      try {
        found.push_back(inspect(member, roster->pool, kReplicaFile));
        break;
      } catch (const Error& error) {
        if (tries < kTries) continue;
        if (error.code() == EACCES) {
          denial = error;
        } else if (is_host_trouble(error.code())) {
          throw;
        } else {
          reject(*member, error.what());
        }
      }
    }
  }
  return found;
}

}  // namespace

RecoveredCatalog recover_catalog(const Members& members) {
  std::optional<Error> denial;
  std::vector<Inspection> found = inspect_replicas(members, denial);
  const auto newest = std::ranges::max_element(found, {}, [](const Inspection& one) {
    return std::pair(one.replica.commit, one.replica.log_is_sound);
  });
  if (newest == found.end() || newest->replica.commit < members.roster()->commit_floor) {
    if (denial) throw Error(*denial);
    fail(EIO,
         "no current replica of the catalog is left on the disks that are here. Reconnect the missing disks, "
         "or "
         "salvage the files with 'terrace export DISK DEST'");
  }

  // No log restarts before every database file has its commits. So a replica that reaches the
  // newest one's base lacks only what the logs hold.
  const uint64_t base = newest->replica.base;
  RecoveredCatalog catalog{.commit = newest->replica.commit};
  for (Inspection& one : found) {
    if (one.replica.commit < base) {
      reject(*one.replica.member, "it is out of date");
      continue;
    }
    // A crash leaves a replica at most one commit behind.
    if (!one.replica.has_log || one.replica.commit + 1 < catalog.commit)
      ++one.replica.member->counters().checksum_errors;
    catalog.replicas.push_back(one.replica);
    for (auto& [page_number, page] : one.logged) {
      PagePtr& kept = catalog.logged[page_number];
      if (!kept || generation_of(*kept) < generation_of(*page)) kept = std::move(page);
    }
  }
  return catalog;
}

std::vector<RecoveredCatalog> find_old_catalogs(const Members& members) {
  std::vector<RecoveredCatalog> catalogs;
  for (const MemberPtr& member : members.all()) {
    for (const std::string file : {kReplicaFile, kSalvageFile}) {
      try {
        Inspection one = inspect(member, members.pool(), file);
        // Salvage copies of one commit are the same bytes, and can stand in for each other's bad pages.
        const auto twin = std::ranges::find_if(catalogs, [&](const RecoveredCatalog& other) {
          return file == kSalvageFile && other.file == file && other.commit == one.replica.commit &&
                 other.replicas.front().base == one.replica.base;
        });
        if (twin != catalogs.end()) {
          twin->replicas.push_back(one.replica);
        } else {
          catalogs.push_back({{one.replica}, file, std::move(one.logged), one.replica.commit});
        }
      } catch (const Error&) {
        continue;  // most members have no replica
      }
    }
  }
  std::ranges::stable_sort(catalogs, std::greater(), &RecoveredCatalog::commit);
  return catalogs;
}

}  // namespace terrace
