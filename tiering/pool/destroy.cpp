#include "tiering/pool/destroy.h"

#include <algorithm>
#include <set>

#include "tiering/base/text.h"
#include "tiering/catalog/page.h"
#include "tiering/disk/discovery.h"
#include "tiering/stripe/member_files.h"
#include "tiering/stripe/shard_file.h"

namespace terrace {
namespace {

const Roster& roster_in(const Attachment& one) { return one.labels.label().roster; }

// Empty if the directory holds nothing of Terrace's.
std::optional<Attachment> find_member(const Environment& environment, const std::string& path) {
  const auto found = std::make_shared<std::optional<Attachment>>();
  const std::optional<Error> error = ask_unknown_disk(environment, [&disks = environment.disks, path, found] {
    const std::shared_ptr<Disk> disk = disks.open(path);
    if (const std::optional<LabelPair> labels = read_labels(*disk)) {
      *found = attachment_for(path, disk, *labels);
    } else if (!list_if_there(*disk, kShardDirectory).empty()) {
      fail(EUCLEAN, "it has shards but no label, so nothing says which pool they are of");
    }
  });
  if (error) fail(error->code(), "cannot use {}: {}. Nothing was deleted", quote(path), error->what());
  return *found;
}

// The members that the labels lead to, and that were not named.
std::vector<Attachment> find_others(const Environment& environment, const std::vector<Attachment>& named) {
  std::vector<Attachment> all = named;
  std::set<std::string> tried;
  for (size_t i = 0; i < all.size(); ++i) {
    for (const MemberRecord& member : std::vector(roster_in(all[i]).members)) {
      if (!tried.insert(member.path).second) continue;
      try {
        const std::optional<Attachment> other = find_member(environment, member.path);
        const auto is_it = [&](const Attachment& one) {
          return one.backing.directory == other->backing.directory;
        };
        if (other && roster_in(*other).pool == roster_in(named.front()).pool &&
            std::ranges::none_of(all, is_it))
          all.push_back(*other);
      } catch (const Error& error) {
        if (is_host_shortage(error.code())) throw;
      }
    }
  }
  return {all.begin() + std::ssize(named), all.end()};
}

// A former member, a copy, and a member whose history has forked are all of no use to the others.
void require_unneeded(const Attachment& one, const std::vector<Attachment>& others) {
  const Roster* newest = &roster_in(one);
  for (const Attachment& other : others) {
    if (roster_in(other).descends_from(*newest)) newest = &roster_in(other);
  }
  const auto is_member = [&](const Attachment& some) {
    const MemberRecord* record = newest->find(some.labels.label().self);
    if (record == nullptr || !newest->descends_from(roster_in(some))) return false;
    // Away from its path it may only have moved, unless the member itself is there.
    const auto is_twin = [&](const Attachment& twin) {
      return twin.path == record->path && twin.labels.label().self == record->id;
    };
    return record->path == some.path || std::ranges::none_of(others, is_twin);
  };
  const auto other = std::ranges::find_if(others, is_member);
  if (!is_member(one) || other == others.end()) return;
  fail(
      EBUSY,
      "{} is in one pool with {}, which was not named. Nothing was deleted. Name every member to destroy the "
      "pool, or take one disk out with 'terrace disk remove'",
      quote(one.path), quote(other->path));
}

}  // namespace

std::vector<std::string> destroy_members(const Environment& environment,
                                         const std::vector<std::string>& paths, const std::string& name) {
  std::vector<Attachment> named;
  std::set<std::string> directories;
  for (const std::string& path : paths) {
    std::optional<Attachment> found = find_member(environment, environment.disks.resolve(path));
    if (found && directories.insert(found->backing.directory).second) named.push_back(std::move(*found));
  }
  if (named.empty())
    fail(ENOENT, "{} is no member of a pool: it has no Terrace label (is the disk mounted?)",
         quote(paths.front()));
  for (const Attachment& one : named) {
    if (roster_in(one).pool == roster_in(named.front()).pool) continue;
    fail(EINVAL, "{} and {} belong to different pools. Nothing was deleted", quote(named.front().path),
         quote(one.path));
  }
  const std::vector<Attachment> others = find_others(environment, named);
  const Roster& newest = roster_in(
      *std::ranges::max_element(named, {}, [](const Attachment& one) { return roster_in(one).epoch; }));
  // A former member has not heard of a later name.
  const auto knows_name = [&](const Attachment& other) {
    return roster_in(other).name == name && roster_in(other).epoch > newest.epoch;
  };
  if (newest.name != name && std::ranges::none_of(others, knows_name)) {
    fail(EINVAL, "{} belongs to the pool {}, and not to {}. Nothing was deleted", quote(named.front().path),
         quote(newest.name), quote(name));
  }
  for (const Attachment& one : named) {
    if (!one.disk->try_lock())
      fail(EBUSY, "{} is in use: unmount its pool first. Nothing was deleted", quote(one.path));
    require_unneeded(one, others);
    // A lack of permission should not stop the work halfway.
    for (const char* directory : {kShardDirectory, kCatalogDirectory}) list_if_there(*one.disk, directory);
  }
  std::vector<std::string> emptied;
  for (const Attachment& one : named) {
    erase_member(*one.disk);
    emptied.push_back(one.path);
  }
  const auto is_emptied = [&](const MemberRecord& member) {
    return std::ranges::count(emptied, member.path) != 0;
  };
  if (std::ranges::all_of(newest.members, is_emptied)) forget_hint(environment, newest);
  return emptied;
}

}  // namespace terrace
