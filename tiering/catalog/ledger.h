// The pool's counters, totals and settings: kept in memory, and stored with each commit.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "tiering/catalog/database.h"

namespace terrace {

// Some accounts have a value for each key: a disk's id, a stripe's Shape, an ObjectState.
enum class Account : uint8_t {
  // The last id given out.
  kLastInode,
  kLastEntry,
  kLastObject,
  kLastStripe,
  kLastGeneration,
  kLastJob,
  // Totals of the tables' rows, which `check` verifies.
  kInodes,
  kHeldRows,  // see Held
  kQueuedInodes,
  kObjects,  // by state
  kMirroredBytes,
  kCodedBytes,
  kCachedBytes,
  kReservedBytes,
  kMirroredRawBytes,
  kCachedRawBytes,
  kDiskShards,  // by disk, as are the next four
  kDiskBytes,
  kDiskHotBytes,
  kDiskColumnBytes,  // of whole files that have their home there
  kDiskParityBytes,  // of their parity, and of the copies that stand in for it
  kGroupBytes,     // by group_bytes_key(): the length of the groups that the disk is in, if they are not full
  kShapeRawBytes,  // by shape, as are the next four
  kShapeLiveBytes,
  kShapePrimaryBytes,
  kShapeSharedBytes,  // what clones save
  kShapeSavedBytes,   // what compression saves
  kReclaimableBytes,
  kSnapshots,
  kShadows,
  kLongLinks,  // see Inode::is_long_link()
  kHeldBytes,  // by shadows
  // By disk.
  kReadErrors,
  kWriteErrors,
  kChecksumErrors,
  kAwaySince,
  kSalvageDue,
  kSalvageBase,      // the commit of its salvage copy's database file, if a log may be added to that
  kSalvagedColumns,  // its kDiskColumnBytes when that copy was last written
  kLastCapacity,
  kReplacedBy,   // it outlasts the disk, since files may still name that as their home
  kAcceptsLoss,  // 1 while a job may take the disk out although some data can come only from it
  // The rest.
  kMounted,
  kLandlordClock,
  kScrubbedAt,
  kNarrowSince,    // stripes from this id on may be narrow, because a disk was away
  kWasRebuilt,     // 1 if a rebuild has begun since then
  kRegroupingJob,  // stripes may have two shards in one domain, until a rebalance from this id on has ended
  kLastSnapshot,
  kLastChange,     // what the last change that a snapshot would see was born with
  kSnapshotsKept,  // by Period
  kWorkHours,      // see WorkHours::packed()
  kSmartIsOff,
  kSetting,  // by Setting; the value plus 1, so that 0 is "not set"
  // By project: see QuotaTable. The limits are stored plus 1, like the settings.
  kQuotaBytes,
  kQuotaFiles,
  kProjectAbove,
  kProjectBytes,
  kProjectFiles,
};
constexpr Account kFirstTotal = Account::kInodes;
constexpr Account kLastTotal = Account::kHeldBytes;

const char* account_name(Account account);

class Ledger {
 public:
  static const char* const kSchema;
  explicit Ledger(Database& database) : database_(database) {}
  void load();

  // What was never set is 0.
  uint64_t get(Account account, uint64_t key = 0) const;
  std::map<uint64_t, uint64_t> by_key(Account account) const;
  void set(Account account, uint64_t key, uint64_t value);
  void add(Account account, uint64_t key, int64_t amount) { set(account, key, get(account, key) + amount); }
  // Rises with every change to a total.
  uint64_t version() const { return version_; }

  // A new id. It is never given out again, even if the transaction is undone or lost in a crash.
  template <typename Id = uint64_t>
  Id next(Account account) {
    return Id{take_id(account)};
  }
  void skip_lost_ids();
  // For a pool whose absent half may go on alone: its blocks and records must not pass for ours.
  void skip_other_branches(uint64_t random);
  // Ids given out that no durable commit has counted yet.
  uint64_t ids_at_risk() const { return ids_given_ - ids_durable_; }

  // Must be the last change of its transaction.
  void write_back();
  // How many ids the last write_back() has counted. Once that is durable, give this to note_durable().
  uint64_t ids_written() const { return ids_written_; }
  void note_durable(uint64_t ids);
  void keep();
  void undo();

 private:
  using Key = std::pair<Account, uint64_t>;
  uint64_t take_id(Account account);

  Database& database_;
  std::map<Key, uint64_t> values_;
  std::map<Key, uint64_t> stored_;                          // for those changed: what the table has
  std::vector<std::pair<uint64_t*, uint64_t>> old_values_;  // from before each change of this transaction
  bool written_back_ = false;                               // by this transaction
  uint64_t version_ = 0;
  std::atomic<uint64_t> ids_given_ = 0;
  std::atomic<uint64_t> ids_written_ = 0;
  std::atomic<uint64_t> ids_durable_ = 0;
};

}  // namespace terrace
