#include "tiering/offline/unlabelled.h"

#include <algorithm>
#include <set>
#include <utility>

#include "tiering/base/text.h"
#include "tiering/catalog/page.h"
#include "tiering/stripe/member_files.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {
namespace {

// Far from the ids that a catalog has.
constexpr uint64_t kFirstBorrowedId = uint64_t{1} << 62;

struct Unlabelled {
  Attachment attachment;
  std::optional<uint64_t> pool;  // empty if it has a catalog, and no sound shard
};

std::optional<uint64_t> pool_of_shard(Disk& disk, const std::string& path) {
  const std::optional<ShardName> name = parse_shard_path(path);
  if (!name) return std::nullopt;
  std::vector<uint8_t> header(kBlockBytes);
  try {
    disk.open(path, Access::kRead, Caching::kBuffered)->read(0, header);
  } catch (const Error&) {
    return std::nullopt;
  }
  const uint64_t pool = pool_named_in(header);
  const bool sound = decode_group_header({pool, number(name->stripe), name->shard}, header) ||
                     decode_shard_header({pool, number(name->stripe), name->shard}, header) ||
                     decode_shard_header({pool, number(name->stripe), 0}, header);
  return sound ? std::optional(pool) : std::nullopt;
}

std::optional<uint64_t> pool_of_shards(Disk& disk) {
  std::vector<std::string> groups;
  try {
    groups = list_if_there(disk, kShardDirectory);
  } catch (const Error&) {
    return std::nullopt;  // its catalog may be readable, and so may the shards, by name
  }
  for (const std::string& group : groups) {
    const std::string directory = fmt::format("{}/{}", kShardDirectory, group);
    try {
      for (const std::string& file : disk.list(directory)) {
        if (const auto pool = pool_of_shard(disk, fmt::format("{}/{}", directory, file))) return pool;
      }
    } catch (const Error&) {
      continue;  // another directory may tell
    }
  }
  return std::nullopt;
}

// Throws the reason why it is none.
Unlabelled examine_unlabelled(DiskSource& disks, const std::string& path) {
  const std::shared_ptr<Disk> disk = disks.open(path);
  std::optional<LabelPair> labels;
  try {
    labels = read_labels(*disk);
  } catch (const Error& error) {
    if (error.code() == ENOTSUP) throw;
  }
  if (labels) fail(EEXIST, "its label is not that of a member that is needed");
  Unlabelled found;
  found.pool = pool_of_shards(*disk);
  if (!found.pool && list_if_there(*disk, kCatalogDirectory).empty())
    fail(ENOENT, "it holds no label, shard or catalog");
  found.attachment = {.path = path, .disk = disk, .space = {.read_only = true}, .labelled = false};
  return found;
}

bool is_in_use(Disk& disk) {
  try {
    return !disk.try_lock();
  } catch (const Error&) {
    return false;  // it is only read
  }
}

// It never counts as a current replica: without its label, nothing says that it is.
DiskId place_in_roster(const std::string& path, Discovery& discovery) {
  std::vector<MemberRecord>& records = discovery.roster.members;
  const auto own = std::ranges::find_if(records, [&](const MemberRecord& record) {
    return record.path == path && discovery.absent.contains(record.id);
  });
  if (own == records.end()) {
    records.push_back({.id = DiskId{kFirstBorrowedId + records.size()}, .path = path, .vacated = true});
    return records.back().id;
  }
  own->replica = false;
  discovery.absent.erase(own->id);
  return own->id;
}

}  // namespace

void add_unlabelled(const Environment& environment, const std::vector<std::string>& named,
                    Discovery& discovery) {
  std::vector<std::string> paths = named;
  for (const auto& entry : discovery.absent) paths.push_back(discovery.roster.find(entry.first)->path);
  std::set<std::string> seen;
  for (const auto& entry : discovery.present) seen.insert(entry.second.path);
  std::vector<Unlabelled> candidates;
  for (const std::string& path : paths) {
    if (!seen.insert(path).second) continue;
    const auto found = std::make_shared<Unlabelled>();
    const auto look = [&disks = environment.disks, path, found] { *found = examine_unlabelled(disks, path); };
    if (const std::optional<Error> error = ask_unknown_disk(environment, look)) {
      discovery.unused[path] = error->what();
    } else {
      candidates.push_back(std::move(*found));
    }
  }

  if (discovery.present.empty()) {
    const auto first = std::ranges::find_if(candidates, [](const auto& one) { return one.pool.has_value(); });
    if (first == candidates.end()) return;
    discovery.roster.pool = *first->pool;
  }
  for (Unlabelled& one : candidates) {
    Attachment& attachment = one.attachment;
    if (one.pool && one.pool != discovery.roster.pool) {
      discovery.unused[attachment.path] = "its shards are of another pool";
      continue;
    }
    if (is_in_use(*attachment.disk))
      fail(EBUSY, "the pool of {} is already mounted, or in use by another terrace command",
           quote(attachment.path));
    const DiskId id = place_in_roster(attachment.path, discovery);
    attachment.labels.settled = Label{id, discovery.roster};
    discovery.present.emplace(id, std::move(attachment));
  }
  for (const auto& entry : discovery.absent) discovery.unused.erase(discovery.roster.find(entry.first)->path);
}

}  // namespace terrace
