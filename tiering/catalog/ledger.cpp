#include "tiering/catalog/ledger.h"

#include <algorithm>
#include <array>

#include "tiering/base/invariant.h"

namespace terrace {
namespace {

// So many ids are skipped after a crash, and so no more may be given out between two durable commits.
constexpr uint64_t kIdGap = 1U << 20;

// Stored in the catalog, in the order of Account.
constexpr std::array kAccountNames = {
    "last_inode",        "last_entry",    "last_object",       "last_stripe",      "last_generation",
    "last_job",          "inodes",        "held_rows",         "queued_inodes",    "objects",
    "mirrored_bytes",    "coded_bytes",   "cached_bytes",      "reserved_bytes",   "mirrored_raw",
    "cached_raw",        "disk_shards",   "disk_bytes",        "disk_hot_bytes",   "disk_column_bytes",
    "disk_parity_bytes", "group_bytes",   "shape_raw",         "shape_live",       "shape_primary",
    "shape_shared",      "shape_saved",   "reclaimable_bytes", "snapshots",        "shadows",
    "long_links",        "held_bytes",    "read_errors",       "write_errors",     "checksum_errors",
    "away_since",        "salvage_due",   "salvage_base",      "salvaged_columns", "last_capacity",
    "replaced_by",       "accepts_loss",  "mounted",           "landlord_clock",   "scrubbed_at",
    "narrow_since",      "was_rebuilt",   "regrouping_job",    "last_snapshot",    "last_change",
    "snapshots_kept",    "work_hours",    "smart_off",         "setting",          "quota_bytes",
    "quota_files",       "project_above", "project_bytes",     "project_files"};
static_assert(kAccountNames.size() == static_cast<size_t>(Account::kProjectFiles) + 1);

}  // namespace

const char* const Ledger::kSchema = R"(
  CREATE TABLE ledger (account TEXT, key INTEGER, value INTEGER NOT NULL, PRIMARY KEY (account, key)) WITHOUT ROWID;
)";

const char* account_name(Account account) { return kAccountNames.at(static_cast<size_t>(account)); }

void Ledger::load() {
  for (Rows rows = database_.query("SELECT account, key, value FROM ledger"); rows.next();) {
    const auto* const name = std::ranges::find(kAccountNames, rows.get<std::string>());
    if (name == kAccountNames.end()) continue;
    const Key key(static_cast<Account>(name - kAccountNames.begin()), rows.get<uint64_t>());
    values_[key] = rows.get<uint64_t>();
  }
}

uint64_t Ledger::get(Account account, uint64_t key) const {
  const auto found = values_.find({account, key});
  return found == values_.end() ? 0 : found->second;
}

std::map<uint64_t, uint64_t> Ledger::by_key(Account account) const {
  std::map<uint64_t, uint64_t> values;
  for (auto at = values_.lower_bound({account, 0}); at != values_.end() && at->first.first == account; ++at) {
    if (at->second != 0) values[at->first.second] = at->second;
  }
  return values;
}

void Ledger::set(Account account, uint64_t key, uint64_t value) {
  uint64_t& kept = values_[{account, key}];
  if (kept == value) return;
  ensure(account < kFirstTotal || account > kLastTotal || value <= INT64_MAX,
         "the ledger's {}[{}] has fallen below zero", account_name(account), key);
  if (account >= kFirstTotal) old_values_.emplace_back(&kept, kept);
  if (stored_.try_emplace({account, key}, kept).second) database_.note_change();
  kept = value;
  if (account > Account::kObjects && account < Account::kQuotaBytes) ++version_;
}

uint64_t Ledger::take_id(Account account) {
  ensure(ids_at_risk() < kIdGap, "too many changes could not be committed");
  ++ids_given_;
  add(account, 0, 1);
  return get(account);
}

// Not those of jobs: one is committed before anyone is told its id.
void Ledger::skip_lost_ids() {
  for (const Account account : {Account::kLastInode, Account::kLastEntry, Account::kLastObject,
                                Account::kLastStripe, Account::kLastGeneration}) {
    add(account, 0, kIdGap);
  }
}

void Ledger::skip_other_branches(uint64_t random) {
  constexpr uint64_t kChoices = 1U << 24;
  for (const Account account : {Account::kLastStripe, Account::kLastGeneration})
    add(account, 0, static_cast<int64_t>((1 + random % kChoices) * kIdGap));
}

void Ledger::write_back() {
  for (const auto& [key, stored] : stored_) {
    const uint64_t value = values_[key];
    if (value == stored) continue;
    if (value == 0) {
      database_.run("DELETE FROM ledger WHERE account = ? AND key = ?", account_name(key.first), key.second);
    } else {
      database_.run("INSERT OR REPLACE INTO ledger (account, key, value) VALUES (?, ?, ?)",
                    account_name(key.first), key.second, value);
    }
  }
  written_back_ = true;
}

void Ledger::note_durable(uint64_t ids) {
  for (uint64_t known = ids_durable_; known < ids && !ids_durable_.compare_exchange_weak(known, ids);) {
  }
}

void Ledger::keep() {
  old_values_.clear();
  if (!std::exchange(written_back_, false)) return;
  stored_.clear();
  ids_written_ = ids_given_.load();
}

void Ledger::undo() {
  if (!old_values_.empty()) ++version_;
  for (; !old_values_.empty(); old_values_.pop_back()) *old_values_.back().first = old_values_.back().second;
  written_back_ = false;
}

}  // namespace terrace
