// The policies that were set on files and directories, and their inheritance.
#pragma once

#include <optional>

#include "codec/reed_solomon.h"
#include "tiering/catalog/demand.h"
#include "tiering/catalog/entries.h"
#include "tiering/catalog/inodes.h"

namespace terrace {

// What an inode asks for itself. It inherits the rest. The root always has a redundancy.
struct OwnPolicy {
  std::optional<uint32_t> redundancy;
  std::optional<Pin> pin;
  std::optional<bool> snapshots;
  std::optional<FileLayout> layout;
  std::optional<Compression> compression;

  bool operator==(const OwnPolicy&) const = default;
};

struct QueuedInode {
  InodeId inode{};
  uint64_t ticket = 0;  // rises each time that it is queued again
  bool operator==(const QueuedInode&) const = default;
};

class PolicyTable {
 public:
  static const char* const kSchema;
  PolicyTable(Database& database, Ledger& ledger, InodeTable& inodes, OldInodeTable& old_inodes,
              EntryTable& entries, Demand& demand)
      : database_(database),
        ledger_(ledger),
        inodes_(inodes),
        old_inodes_(old_inodes),
        entries_(entries),
        demand_(demand) {}

  OwnPolicy own(InodeId inode);
  // What it would have without a policy of its own.
  Policy inherited(InodeId inode) { return inherited(inode, kStrongest); }
  // Also refreshes the inode.
  void set_own(InodeId inode, const OwnPolicy& policy);
  // Gives an inode its own policy, or else the strongest of
  // its directories'; if that is a change, queues it so that its data and children follow.
  void refresh(InodeId inode) { inherit(inode, kStrongest); }
  // The same, when only one link has gone, or come to `gained`. It seldom looks at all the links.
  void relink(InodeId inode, InodeId gained = {});
  void remove(InodeId inode);
  uint32_t highest_redundancy();
  // An inode that asks for this redundancy itself.
  std::optional<InodeId> any_with(uint32_t redundancy);

  // The inodes whose data or children do not follow their policy yet.
  void enqueue(InodeId inode);
  std::optional<QueuedInode> next_queued(InodeId after);
  // Does nothing if it has been queued again since.
  void dequeue(const QueuedInode& queued);
  uint64_t queue_length() const { return ledger_.get(Account::kQueuedInodes); }
  // Rises with each enqueue().
  uint64_t enqueued() const { return enqueued_; }
  // Rises each time that a directory is queued.
  uint64_t directories_enqueued() const { return directories_enqueued_; }
  // Rises each time that one is taken into snapshots again, whose children are so still left out.
  uint64_t directories_taken_in() const { return directories_taken_in_; }

  // The inodes, living or not, whose shadows and deleted children have yet to get a new redundancy.
  void enqueue_history(InodeId inode);
  std::optional<InodeId> next_history(InodeId from);
  void dequeue_history(InodeId inode);

 private:
  static constexpr Policy kStrongest{kMaxParityShards, Pin::kHot, true, FileLayout::kWhole,
                                     kHighestCompression};
  Policy inherited(InodeId inode, const Policy& at_most);
  void inherit(InodeId inode, const Policy& at_most);

  Database& database_;
  Ledger& ledger_;
  InodeTable& inodes_;
  OldInodeTable& old_inodes_;
  EntryTable& entries_;
  Demand& demand_;
  uint64_t enqueued_ = 0;
  uint64_t directories_enqueued_ = 0;
  uint64_t directories_taken_in_ = 0;
};

}  // namespace terrace
