#include "tiering/disk/discovery.h"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "tiering/base/text.h"

namespace terrace {
namespace {

constexpr char kAnotherPool[] = "a disk of another pool is at its path";

// Looks at each path once.
class Search {
 public:
  explicit Search(const Environment& environment) : environment_(environment) {}

  // A label of an unknown format refuses the pool, unless it is known to be of another than `pool`.
  void look_at(const std::string& path, std::optional<uint64_t> pool = std::nullopt) {
    if (!tried_.insert(path).second) return;
    const auto result = std::make_shared<Attachment>();
    const std::optional<Error> error =
        ask_unknown_disk(environment_, [&disks = environment_.disks, path, pool, result] {
          try {
            *result = examine(disks, path);
          } catch (const Error& refusal) {
            if (refusal.code() == ENOTSUP && pool && is_of_another_pool(*disks.open(path), *pool))
              throw Error(EEXIST, kAnotherPool);
            throw;
          }
        });
    if (!error) return found.push_back(std::move(*result));
    if (error->code() == ENOTSUP) unknown_format = error;
    reasons[path] = error->what();
  }

  std::vector<Attachment> found;
  std::map<std::string, std::string> reasons;
  std::optional<Error> unknown_format;

 private:
  const Environment& environment_;
  std::set<std::string> tried_;
};

const Roster& roster_of(const Attachment& attachment) { return attachment.labels.label().roster; }

void require_one_pool(const Search& search, const std::vector<std::string>& paths) {
  if (search.unknown_format) throw Error(*search.unknown_format);
  if (search.found.empty()) {
    fail(ENOENT, "cannot use {} as a member of a pool: {}. Name another member", quote(paths.front()),
         search.reasons.at(paths.front()));
  }
  for (const Attachment& other : search.found) {
    if (roster_of(other).pool == roster_of(search.found.front()).pool) continue;
    fail(EINVAL, "{} and {} belong to different pools: name members of one pool only",
         quote(search.found.front().path), quote(other.path));
  }
}

// Follows the paths in each label, and in the labels found there.
void follow_labels(Search& search) {
  const uint64_t pool = roster_of(search.found.front()).pool;
  for (size_t i = 0; i < search.found.size(); ++i) {
    const Roster roster = roster_of(search.found[i]);
    if (roster.pool != pool) continue;
    for (const MemberRecord& member : roster.members) search.look_at(member.path, pool);
  }
  if (search.unknown_format) throw Error(*search.unknown_format);
  for (const Attachment& attachment : search.found) {
    search.reasons[attachment.path] =
        roster_of(attachment).pool == pool ? "another member is at its path" : kAnotherPool;
  }
  std::erase_if(search.found,
                [&](const Attachment& attachment) { return roster_of(attachment).pool != pool; });
}

// A member whose settled label is damaged speaks through its proposed one, which a crash may have
// cut short. That counts only if it reached the replicas that it names.
bool is_credible(const Attachment& attachment, const std::vector<Attachment>& found) {
  const Roster& roster = roster_of(attachment);
  return attachment.labels.settled || std::ranges::none_of(found, [&](const Attachment& other) {
           const MemberRecord* record = roster.find(other.labels.label().self);
           return record != nullptr && record->replica && !other.labels.took_part_in(roster);
         });
}

// Newest first. Of two directories with one member's label the newer counts, then the one at the
// member's own path: the other may have been given a copy of the label.
void sort_by_age(std::vector<Attachment>& found) {
  std::map<std::string, std::tuple<bool, uint64_t, bool, bool>> ranks;
  for (const Attachment& one : found) {
    const bool at_home = roster_of(one).find(one.labels.label().self)->path == one.path;
    ranks[one.path] = {is_credible(one, found), roster_of(one).epoch, one.labels.settled.has_value(),
                       at_home};
  }
  std::ranges::stable_sort(found, std::greater(), [&](const Attachment& one) { return ranks.at(one.path); });
}

void require_one_history(const std::vector<Attachment>& found, const Attachment& newest) {
  for (const Attachment& other : found) {
    if (roster_of(newest).descends_from(roster_of(other)) || !is_credible(other, found)) continue;
    // A former member's proposal is no proof either: those who could refute it may have left too.
    if (!other.labels.settled && roster_of(newest).find(other.labels.label().self) == nullptr) continue;
    fail(EINVAL,
         "{} and {} were each mounted without the other, and their histories have diverged. Nothing was "
         "changed. "
         "Disconnect or rename one, mount the other with -o degraded, and copy what you need from the first "
         "with "
         "'terrace export'",
         quote(newest.path), quote(other.path));
  }
}

void claim(const Attachment& attachment) {
  // A daemon that let go between our reading of the label and our lock has changed it.
  if (attachment.disk->try_lock()) {
    const std::optional<LabelPair> again = read_labels(*attachment.disk);
    if (!again) fail(ENOENT, "its label is gone");
    // A file that could not be read the first time may have had that epoch all along.
    const bool read_both = attachment.labels.proposed && attachment.labels.settled;
    if (!read_both || again->highest_epoch() <= attachment.labels.highest_epoch()) return;
  }
  fail(EBUSY, "the pool of {} is already mounted, or in use by another terrace command",
       quote(attachment.path));
}

}  // namespace

bool Discovery::has_quorum() const {
  std::set<uint32_t> seen;
  bool all = true;
  for (const MemberRecord& member : roster.members) {
    if (member.vacated) continue;
    const bool heard = present.contains(member.id) && present.at(member.id).labelled;
    if (heard) seen.insert(member.slot);
    all = all && heard;
  }
  return !seen.empty() && (all || seen.size() > roster.redundancy);
}

std::optional<Error> ask_unknown_disk(const Environment& environment, std::function<void()> work) {
  DiskQueue queue(environment.execution, environment.clock);
  const OperationPtr operation = queue.submit(Lane::kRead, 0, std::move(work));
  // Long enough for a sleeping disk to spin up.
  if (!Operation::wait_any({&operation, 1}, environment.failed_after / 3))
    return Error(ETIMEDOUT, "it does not answer");
  return operation->succeeded() ? std::nullopt : std::optional(*operation->error());
}

Discovery discover(const Environment& environment, const std::vector<std::string>& paths) {
  if (paths.empty()) fail(EINVAL, "no member of the pool was named");
  Search search(environment);
  std::vector<std::string> resolved;
  for (const std::string& path : paths)
    search.look_at(resolved.emplace_back(environment.disks.resolve(path)));
  require_one_pool(search, resolved);
  follow_labels(search);

  sort_by_age(search.found);
  require_one_history(search.found, search.found.front());
  Discovery discovery{.roster = roster_of(search.found.front())};
  for (Attachment& attachment : search.found) {
    const DiskId id = attachment.labels.label().self;
    discovery.highest_epoch = std::max(discovery.highest_epoch, attachment.labels.highest_epoch());
    if (discovery.roster.find(id) == nullptr || discovery.present.contains(id)) continue;
    try {
      claim(attachment);
    } catch (const Error& error) {
      if (error.code() == EBUSY) throw;
      search.reasons[attachment.path] = error.what();
      continue;
    }
    discovery.present.emplace(id, std::move(attachment));
  }
  for (const MemberRecord& member : discovery.roster.members) {
    if (!discovery.present.contains(member.id)) discovery.absent[member.id] = search.reasons[member.path];
  }
  return discovery;
}

}  // namespace terrace
