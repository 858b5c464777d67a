#include "tiering/pool/recruit.h"

#include <algorithm>
#include <set>

#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tiering/catalog/page.h"
#include "tiering/store/space.h"
#include "tiering/stripe/member_files.h"

namespace terrace {
namespace {

std::string parent_of(const std::string& path) {
  return path.substr(0, std::max<size_t>(path.rfind('/'), 1));
}

void require_apart(const Roster& roster, const std::map<DiskId, Hardware>& present, const std::string& path) {
  for (const MemberRecord& member : roster.members) {
    // A new disk may be mounted where a dead one was.
    if (member.path == path && !present.contains(member.id)) continue;
    if (member.path == path) {
      fail(EINVAL, "{} {}", quote(path),
           roster.epoch == 0 ? "is named twice: name each disk once"
                             : "is already a member of this pool. To empty a disk onto the members, use "
                               "'terrace disk remove'");
    }
    if (lies_within(path, member.path) || lies_within(member.path, path)) {
      const bool inside = lies_within(path, member.path);
      fail(EINVAL, "{} is inside the member {}: give each disk a directory of its own",
           quote(inside ? path : member.path), quote(inside ? member.path : path));
    }
  }
}

void require_outside_pools(DiskSource& disks, const std::string& path) {
  for (std::string above = parent_of(path); above != "/"; above = parent_of(above)) {
    std::vector<std::string> names;
    try {
      names = disks.open(above)->list("");
    } catch (const Error&) {
      continue;  // we need not be able to list it
    }
    if (std::ranges::count(names, kSettledLabelFile) != 0) {
      fail(EINVAL, "{} is inside {}, a member of a pool: choose another directory", quote(path),
           quote(above));
    }
  }
}

bool is_label_file(const std::string& name) {
  return name == kSettledLabelFile || name == kProposedLabelFile;
}

std::vector<std::string> contents_of(Disk& disk) {
  std::vector<std::string> names = disk.list("");
  std::erase(names, "lost+found");
  return names;
}

bool was_left_by_create(Disk& disk) {
  std::vector<std::string> names = contents_of(disk);
  if (std::erase_if(names, is_label_file) == 0) return false;
  try {
    const std::optional<LabelPair> labels = read_labels(disk);
    std::erase(names, kCatalogDirectory);
    return names.empty() && labels && is_unfinished(labels->label().roster);
  } catch (const Error& error) {
    // Its first label was cut short.
    return error.code() == EUCLEAN && names.empty();
  }
}

void require_empty(Disk& disk, const Roster& roster, const std::string& path) {
  const std::vector<std::string> names = contents_of(disk);
  if (names.empty() || was_left_by_create(disk)) return;
  std::optional<LabelPair> labels;
  try {
    labels = read_labels(disk);
  } catch (const Error& error) {
    if (is_host_trouble(error.code())) throw;
    labels.reset();  // then it is simply not empty
  }
  if (!labels)
    fail(ENOTEMPTY, "{} is not empty (it holds {}): name an empty or new directory", quote(path),
         quote(names.front()));
  const Label& label = labels->label();
  if (label.roster.pool != roster.pool) {
    fail(EEXIST,
         "{} belongs to another pool, {}: name an empty or new directory, or empty it with 'terrace destroy'",
         quote(path), quote(label.roster.name));
  }
  // A crash while it was being added leaves the labels alone.
  const bool only_labels = std::ranges::all_of(names, is_label_file);
  if (roster.find(label.self) != nullptr) {
    fail(EEXIST, "{} is already disk {} of this pool: if its path has changed, name it when you mount",
         quote(path), number(label.self));
  }
  if (!only_labels)
    fail(ENOTEMPTY, "{} was once in this pool, and is not empty: empty it first, with 'terrace destroy'",
         quote(path));
}

std::shared_ptr<Disk> open_self_or_parent(DiskSource& disks, const Roster& roster, const std::string& path) {
  if (disks.exists(path)) {
    std::shared_ptr<Disk> disk = disks.open(path);
    require_empty(*disk, roster, path);
    return disk;
  }
  if (!disks.exists(parent_of(path))) {
    fail(ENOENT, "cannot make {}: there is no directory {}. Is the disk mounted?", quote(path),
         quote(parent_of(path)));
  }
  return disks.open(parent_of(path));
}

}  // namespace

bool lies_within(const std::string& path, const std::string& directory) {
  return path == directory || directory == "/" || path.starts_with(directory + "/");
}

void check_size_limit(uint64_t size_limit) {
  if (size_limit == 0 || size_limit >= kSmallestMemberBytes) return;
  fail(EINVAL, "the size {} is too small: a member needs at least {}", format_size(size_limit),
       format_size(kSmallestMemberBytes));
}

void check_name(const char* of_what, const std::string& name) {
  if (name.empty() || name.size() > 255)
    fail(EINVAL, "the name of a {} has 1 to 255 bytes, and this has {}", of_what, name.size());
}

uint32_t slot_for(Roster& roster, const std::string& domain) {
  const auto same = std::ranges::find(roster.members, domain, &MemberRecord::domain);
  if (same != roster.members.end()) return same->slot;
  uint32_t slot = 1;
  while (std::ranges::count(roster.members, slot, &MemberRecord::slot) != 0) ++slot;
  roster.slots = std::max(roster.slots, slot);
  return slot;
}

MemberRecord Enrolment::enrol(DiskSource& disks, const NewDisk& disk, const std::string& usual_domain) {
  const std::string path = disks.resolve(disk.path);
  if (roster.members.size() >= kMaxMembers) fail(EINVAL, "a pool has at most {} members", kMaxMembers);
  check_size_limit(disk.size_limit);
  if (disk.domain) check_name("failure domain", *disk.domain);
  require_apart(roster, hardware, path);
  require_outside_pools(disks, path);
  const std::shared_ptr<Disk> opened = open_self_or_parent(disks, roster, path);
  Hardware own;
  own.identity = opened->identity();
  own.backing = opened->backing();
  const DiskSpace space = opened->space();
  if (space.read_only) fail(EROFS, "{} is on a read-only filesystem", quote(path));
  if (space.out_of_inodes) fail(ENOSPC, "the filesystem of {} has no free inodes", quote(path));
  if (space.available_bytes < kSmallestMemberBytes) {
    fail(ENOSPC, "{} has only {} free: a member needs at least {}", quote(path),
         format_size(space.available_bytes), format_size(kSmallestMemberBytes));
  }

  MemberRecord record{.id = DiskId{roster.next_member},
                      .domain = usual_domain,
                      .path = path,
                      .size_limit = disk.size_limit,
                      .disk_class = disk.disk_class};
  std::set<std::string> shared_domains;
  for (const auto& [id, other] : hardware) {
    if (allow_same_device) break;
    if (other.identity.filesystem == own.identity.filesystem) {
      fail(EINVAL,
           "{} and {} are on the same device, and would be lost together. Use separate disks, or pass "
           "--allow-same-device to try Terrace out",
           quote(roster.find(id)->path), quote(path));
    }
    if (other.backing.shares_a_device_with(own.backing))
      shared_domains.insert(record.domain = roster.find(id)->domain);
  }
  if (shared_domains.size() > 1 && !disk.domain) {
    fail(EINVAL,
         "{} lies on physical disks of the failure domains {} and {}, and would be lost with either. Give "
         "it a disk of its own, or pass --allow-same-device",
         quote(path), quote(*shared_domains.begin()), quote(*shared_domains.rbegin()));
  }
  if (disk.domain) record.domain = *disk.domain;
  if (record.domain.empty()) {
    record.domain = fmt::format("disk{}", number(record.id));
    while (std::ranges::count(roster.members, record.domain, &MemberRecord::domain) != 0)
      record.domain += "+";
  }
  record.slot = slot_for(roster, record.domain);
  ++roster.next_member;
  hardware[record.id] = own;
  return roster.members.emplace_back(record);
}

void Enrolment::remark_on_hardware(DiskId member, std::vector<std::string>& remarks) const {
  if (allow_same_device) return;
  const Backing& own = hardware.at(member).backing;
  const std::string path = quote(roster.find(member)->path);
  const bool holds_mount_points = std::ranges::any_of(hardware, [&](const auto& other) {
    const std::string& mount_point = other.second.backing.mount_point;
    return mount_point != own.mount_point && lies_within(mount_point, own.mount_point);
  });
  if (own.in_memory) {
    remarks.push_back(fmt::format("{} is in memory, and a reboot empties it.", path));
  } else if (own.mount_point == "/" || holds_mount_points) {
    remarks.push_back(fmt::format(
        "{} has no disk mounted on it: it is a directory of {}. If a disk was meant to be there, mount it "
        "elsewhere, and move to it with 'terrace disk replace'.",
        path, own.mount_point == "/" ? "the system disk" : "the filesystem on " + quote(own.mount_point)));
  }
}

std::shared_ptr<Disk> claim_directory(DiskSource& disks, const std::string& path) {
  if (!disks.exists(path)) disks.make(path);
  std::shared_ptr<Disk> disk = disks.open(path);
  if (!disk->try_lock())
    fail(EBUSY, "{} is in use by another terrace command, or is named twice", quote(path));
  if (was_left_by_create(*disk)) erase_member(*disk);
  return disk;
}

}  // namespace terrace
