#include "tiering/disk/copies.h"

#include <algorithm>
#include <map>

#include "tiering/base/text.h"

namespace terrace {
namespace {

DiskId member_in(const Attachment& attachment) { return attachment.labels.label().self; }

class Likeness {
 public:
  explicit Likeness(const std::vector<Attachment>& found)
      : found_(found), newest_(found.front().labels.label().roster) {}

  // Where the newest label that knows the member last saw it.
  const std::string& home_of(const Attachment& one) const {
    const MemberRecord* record = newest_.find(member_in(one));
    return (record != nullptr ? record : one.labels.label().roster.find(member_in(one)))->path;
  }
  bool is_displaced(const Attachment& one) const { return home_of(one) != one.path; }
  bool has_twin_at_home(const Attachment& one) const {
    return is_displaced(one) && std::ranges::any_of(found_, [&](const Attachment& other) {
             return other.path == home_of(one) && member_in(other) == member_in(one);
           });
  }
  bool is_copy(const Attachment& one) const {
    return has_twin_at_home(one) || (is_displaced(one) && one.copied);
  }
  // As after disks have swapped their mount points.
  bool home_has_another_member(const Attachment& one) const {
    return std::ranges::any_of(found_, [&](const Attachment& other) {
      return other.path == home_of(one) && member_in(other) != member_in(one);
    });
  }
  bool is_stale(const Attachment& one) const { return !one.labels.took_part_in(newest_); }
  // Its joining was cut short, and its id has since gone to a disk at another path.
  bool has_never_joined(const Attachment& one) const {
    const MemberRecord* as_it_knows = one.labels.label().roster.find(member_in(one));
    return !one.labels.settled && is_stale(one) && is_displaced(one) && as_it_knows->path == one.path;
  }

  // Copies that are named beside members of the original are to take their twins' places, as after
  // cloning a disk.
  std::string judge_mixture(const std::vector<const Attachment*>& chosen) const {
    std::set<uint32_t> slots;
    for (const Attachment* one : chosen) {
      const MemberRecord* record = newest_.find(member_in(*one));
      if (record == nullptr || !is_copy(*one)) continue;
      if (is_stale(*one)) {
        return fmt::format(
            "{} is an old copy of disk {} ({}), and mounting it with the other members would overwrite it. "
            "Leave it out, or name only the members of its own copy",
            quote(one->path), number(record->id), quote(record->path));
      }
      if (has_twin_at_home(*one)) slots.insert(record->slot);
      if (slots.size() <= std::max(newest_.redundancy, 1U)) continue;
      return fmt::format(
          "{} is a copy of {}, and mounting so many copies with members of the original would break both "
          "sets. Name the members of one set only, or disconnect the disks that the copies replace",
          quote(one->path), quote(record->path));
    }
    return "";
  }

 private:
  const std::vector<Attachment>& found_;
  const Roster& newest_;
};

// Unless no other was named: one that is still to be judged must be left.
void pass_over_failed_joiners(std::vector<Attachment>& found, const std::set<std::string>& named) {
  const Likeness likeness(found);
  std::set<std::string> failed;
  bool has_other = false;
  for (const Attachment& one : found) {
    likeness.has_never_joined(one) ? void(failed.insert(one.path))
                                   : void(has_other |= named.contains(one.path));
  }
  if (has_other) std::erase_if(found, [&](const Attachment& one) { return failed.contains(one.path); });
}

}  // namespace

Separation separate_copies(std::vector<Attachment>& found, const std::set<std::string>& named) {
  pass_over_failed_joiners(found, named);
  const Likeness likeness(found);
  std::set<DiskId> named_members;
  std::vector<const Attachment*> chosen;
  for (const Attachment& one : found) {
    if (named.contains(one.path) && named_members.insert(member_in(one)).second) chosen.push_back(&one);
  }
  const auto count = [&](bool (Likeness::*trait)(const Attachment&) const) {
    return static_cast<size_t>(
        std::ranges::count_if(chosen, [&](const Attachment* one) { return (likeness.*trait)(*one); }));
  };
  const Attachment& first = *chosen.front();
  const auto unnamed = std::ranges::find_if(found, [&](const Attachment& other) {
    return !named_members.contains(member_in(other)) &&
           first.labels.label().roster.find(member_in(other)) != nullptr;
  });
  const bool all_displaced = count(&Likeness::is_displaced) == chosen.size();
  const bool all_stale = count(&Likeness::is_stale) == chosen.size();
  // Stale members that make a whole pool by themselves need no other proof.
  Separation separation{all_displaced &&
                        (count(&Likeness::is_copy) != 0 || (all_stale && unnamed == found.end()))};
  if (separation.is_copy && unnamed != found.end()) {
    separation.incomplete = fmt::format(
        "{0} seems to be a copy of {1}, and its label leads to the original's members. To use the copy, name "
        "all of its members, as DISK:DISK. {2}",
        quote(first.path), quote(likeness.home_of(first)),
        all_stale ? "To use the original, name " + quote(unnamed->path) + " instead"
                  : "To let it take that disk's place, name " + quote(unnamed->path) + " with it");
  } else if (!separation.is_copy && all_displaced && all_stale &&
             count(&Likeness::home_has_another_member) == 0) {
    separation.mixture = fmt::format(
        "{} is older than {}, and is not at its old path. If it is a backup, name all of its members, as "
        "DISK:DISK. "
        "If it is a disk that has returned, name those two together",
        quote(first.path), quote(unnamed->path));
  } else if (!separation.is_copy) {
    separation.mixture = likeness.judge_mixture(chosen);
  }
  std::erase_if(found, [&](const Attachment& one) {
    return !named.contains(one.path) && (separation.is_copy || named_members.contains(member_in(one)));
  });
  return separation;
}

}  // namespace terrace
