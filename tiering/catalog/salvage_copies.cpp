#include "tiering/catalog/salvage_copies.h"

#include <algorithm>

#include "tiering/catalog/catalog_copy.h"

namespace terrace {
namespace {

// A log takes room beside its database file, and `export` holds it in memory.
constexpr uint32_t kCatalogsPerLog = 8;
constexpr size_t kFewLoggedPages = 32;
constexpr size_t kMostLoggedPages = 64 * kMiB / kPageBytes;

// The commit of the member's database file, or 0 if that cannot be told.
uint64_t commit_of_copy(Member& member, uint64_t pool) {
  const auto commit = std::make_shared<uint64_t>();
  try {
    member.await(member.read(Lane::kBackground, 0, [commit, pool](Volume& volume) {
      Page first{};
      volume.disk().open(kSalvageFile, Access::kRead, Caching::kBuffered)->read(0, first);
      *commit = verify_page(pool, 1, first).value_or(0);
    }));
    return *commit;
  } catch (const Error&) {
    return 0;
  }
}

}  // namespace

// Empty if the copy had better be written whole.
std::optional<std::vector<uint32_t>> SalvageCopies::pages_for_log(uint64_t base, uint32_t pages) const {
  if (base == 0 || pages <= members_.environment().tuning.small_catalog_pages) return std::nullopt;
  std::optional<std::vector<uint32_t>> changed = catalog_.pages().written_after(base, pages);
  const size_t most = std::clamp<size_t>(pages / kCatalogsPerLog, kFewLoggedPages, kMostLoggedPages);
  return changed && !changed->empty() && changed->size() <= most ? changed : std::nullopt;
}

std::map<uint64_t, std::vector<MemberPtr>> SalvageCopies::find_due(Renewal renewal) {
  std::map<uint64_t, std::vector<MemberPtr>> by_base = catalog_.transact([&](Transaction& txn) {
    std::map<uint64_t, std::vector<MemberPtr>> due;
    for (const MemberPtr& member : members_.all()) {
      if (salvage_copy_is_due(txn.ledger(), member->id(), member->spindle(), renewal,
                              members_.environment().clock) &&
          member->writable() && !member->stalled() &&
          member->view().space.available_bytes >= catalog_.bytes()) {
        due[txn.ledger().get(Account::kSalvageBase, number(member->id()))].push_back(member);
      }
    }
    return due;
  });
  std::map<uint64_t, std::vector<MemberPtr>> checked;
  for (const auto& [base, members] : by_base) {
    const bool log_will_do = pages_for_log(base, catalog_.pages().committed_pages()).has_value();
    for (const MemberPtr& member : members)
      checked[log_will_do && commit_of_copy(*member, members_.pool()) == base ? base : 0].push_back(member);
  }
  return checked;
}

SalvageCopies::Written SalvageCopies::write_whole(const std::vector<MemberPtr>& targets,
                                                  const std::atomic<bool>& stop) {
  CatalogCopy copy(catalog_.pages(), members_.environment().tuning, targets,
                   {.draft = kCopyDraftFile, .stop = &stop});
  copy.copy_loosely();
  copy.hurry();
  uint64_t commit = 0;
  catalog_.replicas().with_view([&](const PageView& view) {
    copy.complete(view);
    commit = view.commit;
  });
  return {copy.install(kSalvageFile, kSalvageLogFile), commit};
}

SalvageCopies::Written SalvageCopies::write_log(const std::vector<MemberPtr>& targets, uint64_t base,
                                                const std::atomic<bool>& stop) {
  PageStore& pages = catalog_.pages();
  const Environment& environment = members_.environment();
  // This brings them into the kernel's cache, so that checkpoints are not held off for their seeks.
  read_in_portions(pages, environment.tuning, pages.written_after(base, pages.committed_pages()).value(),
                   Lane::kBackground, nullptr, [&](const PageSet&, bool) {
                     if (stop) fail(ECANCELED, "the pool is closing");
                   });
  CatalogCopy copy(pages, environment.tuning, targets, {.draft = kCopyDraftFile, .stop = &stop});
  copy.hurry();
  uint64_t commit = 0;
  catalog_.replicas().with_view([&](const PageView& view) {
    copy.write_log(view, base, pages.written_after(base, view.pages).value(),
                   static_cast<uint32_t>(environment.random.next()));
    commit = view.commit;
  });
  return {copy.install(kSalvageLogFile, nullptr), commit};
}

void SalvageCopies::renew(Renewal renewal, const std::atomic<bool>& stop) {
  // A member that fails would otherwise have the catalog read again and again.
  constexpr Duration kPauseAfterFailure = std::chrono::minutes(10);
  const Clock& clock = members_.environment().clock;
  if (renewal == Renewal::kWhenDue && clock.steady() < retry_at_) return;
  const std::map<uint64_t, std::vector<MemberPtr>> due = find_due(renewal);
  if (due.empty()) return;
  retry_at_ = clock.steady() + kPauseAfterFailure;
  // The copies are of the last commit, so what is not committed yet may be missed until they are next due.
  std::map<uint64_t, uint64_t> column_bytes =
      catalog_.transact([](Transaction& txn) { return txn.ledger().by_key(Account::kDiskColumnBytes); });
  std::map<uint64_t, Written> written;
  bool all = true;
  for (const auto& [base, targets] : due) {
    written[base] = base == 0 ? write_whole(targets, stop) : write_log(targets, base, stop);
    all = all && written[base].members.size() == targets.size();
  }
  if (all) retry_at_ = {};

  catalog_.transact([&](Transaction& txn) {
    const bool unchanged = catalog_.row_changes() == 0;
    for (const auto& [base, done] : written) {
      for (const MemberPtr& member : done.members) {
        note_salvage_copy_written(txn.ledger(), member->id(),
                                  unchanged && done.commit == catalog_.pages().commit(), clock);
        txn.ledger().set(Account::kSalvagedColumns, number(member->id()), column_bytes[number(member->id())]);
        if (base == 0) txn.ledger().set(Account::kSalvageBase, number(member->id()), done.commit);
      }
    }
    if (unchanged) catalog_.excuse_changes(txn);
  });
}

}  // namespace terrace
