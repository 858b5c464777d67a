// Finds the newest state of the catalog among its replicas. Reads only.
#pragma once

#include <string>
#include <vector>

#include "tiering/catalog/page.h"
#include "tiering/disk/members.h"

namespace terrace {

struct RecoveredReplica {
  MemberPtr member;
  uint64_t base = 0;
  uint64_t commit = 0;
  bool has_log = false;
  bool log_is_sound = false;  // not so if a power cut tore its restart, which loses nothing
};

struct RecoveredCatalog {
  // Files that, with `logged` laid over them, are each the whole catalog. None for a new pool.
  std::vector<RecoveredReplica> replicas;
  std::string file = kReplicaFile;
  PageSet logged;
  uint64_t commit = 0;
};

// From the replicas that the roster names. Throws EIO if none of them is current, and the error itself
// if that is the host's doing.
RecoveredCatalog recover_catalog(const Members& members);

// For salvage: every state that can be found, replicas out of date and salvage copies too, newest first.
std::vector<RecoveredCatalog> find_old_catalogs(const Members& members);

}  // namespace terrace
