// What the parts of diagnose() share. Each part is in a file of its own.
#pragma once

#include <string>

#include "tiering/pool/findings.h"

namespace terrace {

class Diagnosis {
 public:
  Diagnosis(Pool& open_pool, const Symptoms& found, const std::string& where, Health& report);

  // `state` is what the problem makes of the pool; kHealthy for a mere notice.
  void add(PoolState state, std::string problem, std::string advice, std::string command);
  // For a notice with a user's path in it.
  void add_private(std::string problem, std::string advice, std::string command);

  // "terrace VERB MOUNT", and with the disk's id after it.
  std::string command(std::string_view verb) const;
  std::string command(std::string_view verb, DiskId disk) const;
  // What gets background work done: waiting for it, resuming it, or mounting the pool writable.
  std::string command_to_finish_work() const;
  std::string command_to_mount_again() const;
  // The path of a member that is here, as a word of a command.
  std::string any_member() const;
  // Null if it has left the pool.
  const MemberSpace* space_of(DiskId disk) const;
  uint64_t account(Account account, DiskId disk = {}) const;

  Pool& pool;
  const Members& members;
  Catalog& catalog;
  const Symptoms& symptoms;
  const std::string& mount_point;
  Health& health;

 private:
  size_t serious_ = 0;
};

// Each member's state, and how the members lie in their failure domains.
void diagnose_disks(Diagnosis& diagnosis);
// Background work that is paused, stuck or has failed.
void diagnose_work(Diagnosis& diagnosis);
// Quotas that are nearly full.
void diagnose_quotas(Diagnosis& diagnosis);
// Damage in snapshots, and those that cannot be taken.
void diagnose_snapshots(Diagnosis& diagnosis);
// For a pool that is short of room: which snapshots to delete. False if that would free next to nothing.
bool advise_deleting_snapshots(Diagnosis& diagnosis, PoolState state, const std::string& problem);

}  // namespace terrace
