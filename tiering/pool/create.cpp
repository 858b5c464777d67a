#include "tiering/pool/create.h"

#include <sys/stat.h>

#include <set>

#include "tiering/base/log.h"
#include "tiering/catalog/catalog_upkeep.h"
#include "tiering/pool/member_records.h"
#include "tiering/stripe/member_files.h"

namespace terrace {
namespace {

void require_enough_domains(const Roster& roster) {
  std::set<uint32_t> all;
  std::set<uint32_t> coding;
  for (const MemberRecord& member : roster.members) {
    all.insert(member.slot);
    if (member.disk_class != DiskClass::kHot) coding.insert(member.slot);
  }
  const uint32_t needed = roster.redundancy + 1;
  if (all.size() < needed) {
    fail(EINVAL,
         "too few disks: redundancy {} needs at least {}, and there {} {}{}. Name more disks, or lower "
         "--redundancy",
         roster.redundancy, needed, all.size() == 1 ? "is" : "are", all.size(),
         all.size() < roster.members.size() ? " (partitions or volumes of one disk count as one)" : "");
  }
  if (coding.size() < needed) {
    fail(EINVAL,
         "too few disks: redundancy {} needs at least {} beside the --hot ones, which hold no coded data",
         roster.redundancy, needed);
  }
}

Roster plan_roster(const Environment& environment, const CreateOptions& options, Remarks& remarks) {
  if (options.redundancy > kMaxParityShards)
    fail(EINVAL, "the redundancy is 0 to {}, not {}", kMaxParityShards, options.redundancy);
  check_name("pool", options.name);
  Enrolment enrolment{
      .roster = {.pool = environment.random.next(), .name = options.name, .redundancy = options.redundancy},
      .allow_same_device = options.allow_same_device};
  for (const NewDisk& disk : options.disks) enrolment.enrol(environment.disks, disk);
  require_enough_domains(enrolment.roster);
  for (const MemberRecord& member : enrolment.roster.members)
    enrolment.remark_on_hardware(member.id, remarks);
  enrolment.roster.epoch = 1;
  enrolment.roster.nonce = environment.random.next();
  enrolment.roster.branches = {{Branch::token_from(environment.random.next(), false), 0}};
  return enrolment.roster;
}

Created write_catalog(const Environment& environment, Discovery discovery, const CreateOptions& options) {
  Members members(environment, std::move(discovery));
  Catalog catalog(members, {});
  const Claims no_claims;
  const WriteBuffer no_writes;
  Space space(members, catalog.unguarded_tables(), catalog.pages(), no_claims, no_writes);
  const Timestamp now = Timestamp::of(environment.clock.wall());
  catalog.transact([&](Transaction& txn) {
    txn.inodes().add({.mode = S_IFDIR | 0755,
                      .uid = options.uid,
                      .gid = options.gid,
                      .links = 2,
                      .accessed = now,
                      .modified = now,
                      .changed = now,
                      .parent = kRootInode,
                      .policy = {.redundancy = options.redundancy,
                                 .layout = options.layout.value_or(FileLayout::kStriped)},
                      .created = now});
    txn.policies().set_own(
        kRootInode,
        {.redundancy = options.redundancy, .layout = options.layout, .compression = options.compression});
    space.settings().set(Setting::kHotSize, options.hot_size);
    save_member_records(members, space, txn.ledger());
  });
  catalog.activate(false);
  CatalogUpkeep upkeep(members, catalog);
  upkeep.renew_replicas(std::atomic(false));
  upkeep.renew_salvage_copies(Renewal::kAllBehind, std::atomic(false));
  catalog.close();
  if (members.domains_away() != 0) fail(EIO, "a disk failed while the pool was being made");

  std::vector<DiskId> disks;
  for (const MemberPtr& member : members.all()) disks.push_back(member->id());
  return catalog.transact([&](Transaction&) {
    Created created{*members.roster(), space.available(options.redundancy), space.hot_size()};
    remark_on_size_limits(space, disks, created.remarks);
    remark_on_hot_size(space, created.remarks);
    remark_on_quorum(created.roster, created.remarks);
    return created;
  });
}

}  // namespace

Created create_pool(const Environment& environment, const CreateOptions& options) {
  Remarks remarks;
  Discovery discovery{.roster = plan_roster(environment, options, remarks), .highest_epoch = 1};
  const Roster planned = discovery.roster;
  std::vector<std::string> made;
  std::vector<std::shared_ptr<Disk>> claimed;
  try {
    for (const MemberRecord& member : discovery.roster.members) {
      if (!environment.disks.exists(member.path)) made.push_back(member.path);
      const std::shared_ptr<Disk> disk = claim_directory(environment.disks, member.path);
      if (read_labels(*disk)) fail(EEXIST, "another pool has just been made in one of the directories");
      claimed.push_back(disk);
      const Label label{member.id, discovery.roster};
      for (const char* file : {kProposedLabelFile, kSettledLabelFile}) write_label(*disk, file, label);
      disk->try_lock();
      discovery.present[member.id] = attachment_for(member.path, disk, {label, label});
    }
    Created created = write_catalog(environment, std::move(discovery), options);
    created.remarks.insert(created.remarks.begin(), remarks.begin(), remarks.end());
    return created;
  } catch (const Error&) {
    forget_hint(environment, planned);
    const auto undo = [](const auto& step) {
      try {
        step();
      } catch (const Error& error) {
        log_warning("{}", error.what());
      }
    };
    for (const std::shared_ptr<Disk>& disk : claimed) undo([&] { erase_member(*disk); });
    for (const std::string& path : made) {
      const size_t slash = path.rfind('/');
      undo([&] { environment.disks.open(path.substr(0, slash + 1))->remove(path.substr(slash + 1)); });
    }
    throw;
  }
}

}  // namespace terrace
