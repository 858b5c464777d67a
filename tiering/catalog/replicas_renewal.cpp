// Replicas: making new ones, and dropping those that are not needed.
#include <algorithm>

#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/catalog/catalog_copy.h"
#include "tiering/catalog/replica_choice.h"
#include "tiering/catalog/replicas.h"

namespace terrace {
namespace {

// After a replica could not be made.
constexpr Duration kReplenishPause = std::chrono::seconds(5);

}  // namespace

// The members that should have a replica and have none.
std::vector<MemberPtr> Replicas::newcomers(const std::vector<MemberPtr>& unfit) const {
  const std::vector<MemberPtr> current = holders();
  const uint64_t bytes = pages_.committed_bytes() + log_limit(members_);
  std::vector<MemberPtr> chosen = choose_replicas(members_, current, bytes, unfit);
  std::erase_if(chosen, [&](const MemberPtr& member) { return std::ranges::count(current, member) != 0; });
  return chosen;
}

// Copies the catalog while commits wait. False unless all the members that were chosen have become replicas.
bool Replicas::replenish(const std::vector<MemberPtr>& unfit, Patience patience) {
  std::vector<MemberPtr> targets = newcomers(unfit);
  // One that the labels still name must not be overwritten: a crash would take it for current.
  const std::shared_ptr<const Roster> roster = members_.roster();
  std::erase_if(targets, [&](const MemberPtr& member) { return roster->find(member->id())->replica; });
  const size_t wanted = replicas_.size() + targets.size();
  CatalogCopy copy(pages_, tuning(), targets, {"catalog/replica.new", Lane::kCatalog, patience});
  copy.complete(pages_.view());
  enlist(copy.install(kReplicaFile, kWalFile), pages_.commit(), patience);
  return !targets.empty() && replicas_.size() == wanted;
}

// After a commit, so that what it acknowledges has all its copies. A large catalog is left to renew().
void Replicas::replenish_if_small() {
  constexpr int kTries = 3;
  for (int tries = 1; tries <= kTries && replicas_.size() <= members_.roster()->redundancy; ++tries) {
    const Duration now = members_.environment().clock.steady();
    if (pages_.committed_pages() > tuning().small_catalog_pages || now < replenish_at_ || newcomers().empty())
      break;
    if (!replenish() && tries == kTries) replenish_at_ = now + kReplenishPause;
    update_labels();
  }
}

// Their database files are at commit `base`, and no checkpoint has run since.
void Replicas::enlist(const std::vector<MemberPtr>& members, uint64_t base, Patience patience) {
  for (const MemberPtr& member : members) {
    Replica replica({member, base, base}, tuning());
    try {
      // The log also gets the pages from before the base: the next checkpoint writes them, and may tear them.
      std::vector<Steps> started;
      rewrite_log(replica, started);
      started.front().await(patience);
      replicas_.push_back(replica);
      log_info("the catalog has a new replica on {}", quote(member->view().path));
    } catch (const Error& error) {
      log_warning("cannot make a catalog replica: {}", error.what());
    }
  }
  pages_.reader().use(holders());
}

std::vector<MemberPtr> Replicas::choose_newcomers() {
  const MutexLock lock(commit_lock_);
  append_to_logs();
  update_labels();
  const Duration now = members_.environment().clock.steady();
  std::vector<MemberPtr> targets = now >= replenish_at_ ? newcomers() : std::vector<MemberPtr>();
  if (!targets.empty()) replenish_at_ = now + kReplenishPause;
  return targets;
}

void Replicas::drop_surplus() {
  const MutexLock lock(commit_lock_);
  const std::vector<MemberPtr> best = choose_replicas(members_, holders(), UINT64_MAX);
  std::vector<MemberPtr> surplus;
  for (const MemberPtr& member : holders()) {
    if (best.size() > members_.roster()->redundancy && std::ranges::count(best, member) == 0)
      surplus.push_back(member);
  }
  for (const MemberPtr& member : surplus) drop(member);
  update_labels();
  for (const MemberPtr& member : surplus) {
    member->write(Lane::kCatalog, 0, [](Volume& volume) {
      volume.remove(kReplicaFile);
      volume.remove(kWalFile);
    });
  }
}

void Replicas::renew(const std::atomic<bool>& stop) {
  if (const std::vector<MemberPtr> targets = choose_newcomers(); !targets.empty()) {
    CatalogCopy copy(pages_, tuning(), targets, {.draft = kCopyDraftFile, .stop = &stop});
    copy.copy_loosely();
    copy.hurry();
    with_view([&](const PageView& view) {
      copy.complete(view);
      const MutexLock lock(commit_lock_);
      append_to_logs();
      update_labels();
      // A commit may have needed one of them first.
      const std::vector<MemberPtr> current = holders();
      if (std::ranges::find_first_of(current, targets) != current.end()) return;
      enlist(copy.install(kReplicaFile, kWalFile), view.commit, Patience::kBrief);
      if (newcomers().empty()) replenish_at_ = {};
    });
  }
  drop_surplus();
}

void Replicas::remove_leftovers(const MemberPtr& member, const std::vector<std::string>& files) {
  const MutexLock lock(commit_lock_);
  make_durable();
  const std::shared_ptr<const Roster> roster = members_.roster();
  // Until the replicas are at full strength, an old one is worth having for salvage.
  const bool spare = std::ranges::count(roster->members, true, &MemberRecord::replica) > roster->redundancy &&
                     roster->find(member->id()) != nullptr && !roster->find(member->id())->replica;
  for (const std::string& file : files) {
    const std::string name = fmt::format("{}/{}", kCatalogDirectory, file);
    if (!name.ends_with(".new") && !(spare && (name == kReplicaFile || name == kWalFile))) continue;
    member->write(Lane::kCatalog, 0, [name](Volume& volume) { volume.remove(name); });
  }
}

}  // namespace terrace
