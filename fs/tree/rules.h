// What the parts of the Tree share: the checks on names, and the passing on of ACLs.
#pragma once

#include "tiering/catalog/transaction.h"

namespace terrace {

// These throw the errno that Linux would give.
void require_directory(Transaction& txn, InodeId id);
std::optional<Entry> find_entry(Transaction& txn, InodeId parent, std::string_view name);
void require_removable(Transaction& txn, const Entry& entry, bool as_directory);
// These throw EPERM where a chattr flag forbids it.
void require_open_to_names(Transaction& txn, InodeId directory);
void require_no_flags(Transaction& txn, InodeId id);
void require_free_to_go(Transaction& txn, const Entry& entry);

// For a new inode. Without a default ACL in its directory, the umask applies.
void inherit_acls(Transaction& txn, Inode& inode, uint32_t umask);

}  // namespace terrace
