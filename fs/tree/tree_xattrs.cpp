// Tree: xattrs, and the ACLs and the policy that pass as xattrs.
#include <sys/stat.h>

#include "fs/tree/acl.h"
#include "fs/tree/rules.h"
#include "fs/tree/tree.h"
#include "tiering/pool/policy_admin.h"

namespace terrace {
namespace {

constexpr std::string_view kRedundancyXattr = "user.terrace.redundancy";
constexpr std::string_view kPinXattr = "user.terrace.pin";

PolicyChange policy_change(std::string_view name, std::string_view value) {
  PolicyChange change;
  if (name == kPinXattr) {
    change.pin.emplace(parse_pin(value));
  } else {
    change.redundancy.emplace(parse_redundancy(value));
  }
  return change;
}

void check_xattr_name(std::string_view name) {
  if (name.size() > kMaxNameBytes) fail(ERANGE, "an xattr's name has at most {} bytes", kMaxNameBytes);
  if (name == kAccessAclName || name == kDefaultAclName) return;
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) fail(EINVAL, "an xattr needs a name");
    if (name.starts_with(prefix)) return;
  }
  fail(EOPNOTSUPP, "no such xattr namespace");
}

// The mode takes the ACL's permissions. An ACL that says no more than that is not kept.
void store_access_acl(Transaction& txn, Inode& inode, std::string_view xattr) {
  const Acl acl(xattr);
  if (!acl.empty()) inode.mode = (inode.mode & ~uint32_t{ACCESSPERMS}) | acl.permissions();
  acl.is_minimal() ? txn.xattrs().remove(inode.id, kAccessAclName)
                   : txn.xattrs().set(inode.id, kAccessAclName, xattr);
}

}  // namespace

bool is_policy_xattr(std::string_view name) { return name == kRedundancyXattr || name == kPinXattr; }

void inherit_acls(Transaction& txn, Inode& inode, uint32_t umask) {
  const std::optional<std::string> inherited = txn.xattrs().find(inode.parent, kDefaultAclName);
  if (!inherited) {
    inode.mode &= ~(umask & ACCESSPERMS);
    return;
  }
  Acl acl(*inherited);
  acl.set_permissions(acl.permissions() & inode.mode);
  store_access_acl(txn, inode, acl.xattr());
  if (S_ISDIR(inode.mode)) txn.xattrs().set(inode.id, kDefaultAclName, *inherited);
}

std::optional<std::string> Tree::get_xattr(InodeId inode, std::string_view name) {
  check_xattr_name(name);
  return use_.catalog.transact([&](Transaction& txn) -> std::optional<std::string> {
    if (!is_policy_xattr(name)) return txn.xattrs().find(inode, name);
    const Policy policy = txn.inodes().get(inode).policy;
    return name == kPinXattr ? pin_name(policy.pin) : std::to_string(policy.redundancy);
  });
}

std::vector<std::string> Tree::list_xattrs(InodeId inode) {
  return use_.catalog.transact([&](Transaction& txn) { return txn.xattrs().names(inode); });
}

void Tree::set_xattr(InodeId inode, std::string_view name, std::string_view value, XattrMode mode,
                     bool drop_setgid) {
  check_xattr_name(name);
  if (value.size() > kMaxXattrBytes) fail(E2BIG, "an xattr holds at most {} bytes", kMaxXattrBytes);
  if (is_policy_xattr(name)) return set_policy(pool_, inode, policy_change(name, value));
  const bool is_acl = name.starts_with("system.");
  const bool empty_acl = is_acl && Acl(value).empty();

  use_.gate.change(Growth::kNames, [&](Transaction& txn) {
    size_t name_bytes = name.size() + 1;
    bool exists = false;
    for (const std::string& other : txn.xattrs().names(inode)) {
      exists = exists || other == name;
      name_bytes += other.size() + 1;
    }
    if (!is_acl && mode == (exists ? XattrMode::kCreate : XattrMode::kReplace))
      fail(exists ? EEXIST : ENODATA, "the xattr is not as expected");
    if (!exists && name_bytes > kMaxXattrBytes) fail(ENOSPC, "the xattrs' names would be too long to list");
    if (name == kDefaultAclName && !empty_acl && !S_ISDIR(txn.inodes().get(inode).mode))
      fail(EACCES, "only a directory has a default ACL");

    Inode& changed = txn.inodes().edit(inode);
    changed.changed = now();
    if (name == kAccessAclName) {
      store_access_acl(txn, changed, value);
      if (drop_setgid && !empty_acl) changed.mode &= ~uint32_t{S_ISGID};
    } else {
      empty_acl ? txn.xattrs().remove(inode, name) : txn.xattrs().set(inode, name, value);
    }
  });
}

void Tree::remove_xattr(InodeId inode, std::string_view name) {
  check_xattr_name(name);
  if (is_policy_xattr(name)) return set_policy(pool_, inode, policy_change(name, "inherit"));
  use_.gate.change(Growth::kNone, [&](Transaction& txn) {
    if (!txn.xattrs().find(inode, name)) {
      if (name.starts_with("system.")) return;
      fail(ENODATA, "no such xattr");
    }
    txn.xattrs().remove(inode, name);
    txn.inodes().edit(inode).changed = now();
  });
}

}  // namespace terrace
