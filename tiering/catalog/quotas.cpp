#include "tiering/catalog/quotas.h"

#include <sys/stat.h>

#include <algorithm>
#include <set>

namespace terrace {

Quota QuotaTable::get(InodeId directory) const {
  const auto value = [&](Account account) { return ledger_.get(account, number(directory)); };
  const auto limit = [&](Account account) {
    return value(account) == 0 ? std::nullopt : std::optional(value(account) - 1);
  };
  return {directory,
          {limit(Account::kQuotaBytes), limit(Account::kQuotaFiles)},
          value(Account::kProjectBytes),
          value(Account::kProjectFiles)};
}

std::vector<Quota> QuotaTable::chain(InodeId project) const {
  std::vector<Quota> quotas;
  // A damaged catalog may have a cycle.
  while (project != InodeId{} && std::ranges::count(quotas, project, &Quota::directory) == 0) {
    quotas.push_back(get(project));
    project = InodeId{ledger_.get(Account::kProjectAbove, number(project))};
  }
  return quotas;
}

std::vector<InodeId> QuotaTable::directories() const {
  std::set<InodeId> all;
  for (const Account account : {Account::kQuotaBytes, Account::kQuotaFiles}) {
    for (const auto& entry : ledger_.by_key(account)) all.insert(InodeId{entry.first});
  }
  return {all.begin(), all.end()};
}

// A lifted quota stays in the chain until the last inode has left its project.
void QuotaTable::forget_if_unused(InodeId project) {
  if (get(project).used_files == 0 && !has_quota(project))
    ledger_.set(Account::kProjectAbove, number(project), 0);
}

void QuotaTable::set(InodeId directory, const QuotaLimits& limits) {
  const bool had_quota = has_quota(directory);
  ledger_.set(Account::kQuotaBytes, number(directory), limits.bytes ? *limits.bytes + 1 : 0);
  ledger_.set(Account::kQuotaFiles, number(directory), limits.files ? *limits.files + 1 : 0);
  if (had_quota == has_quota(directory)) return;
  ledger_.set(Account::kProjectAbove, number(directory), number(inodes_.get(directory).project));
  forget_if_unused(directory);
  policies_.enqueue(directory);
}

InodeId QuotaTable::project_in(InodeId directory) {
  return has_quota(directory) ? directory : inodes_.get(directory).project;
}

InodeId QuotaTable::nearest_quota(InodeId directory) {
  while (!has_quota(directory)) {
    const Inode* inode = inodes_.find(directory);
    if (inode == nullptr || directory == kRootInode) return {};
    directory = inode->parent;
  }
  return directory;
}

void QuotaTable::require_same_project(InodeId from, InodeId to) {
  // The ids differ within one tree too, while a change is on its way through it.
  if ((inodes_.find(from) == nullptr || project_in(from) != project_in(to)) &&
      nearest_quota(from) != nearest_quota(to))
    fail(EXDEV, "the directories are under different quotas");
}

void QuotaTable::count(InodeId project, int64_t sign, uint64_t bytes, uint64_t files) {
  for (const Quota& quota : chain(project)) {
    const auto factor = static_cast<uint64_t>(sign);
    ledger_.set(Account::kProjectBytes, number(quota.directory), quota.used_bytes + factor * bytes);
    ledger_.set(Account::kProjectFiles, number(quota.directory), quota.used_files + factor * files);
    if (sign < 0 && files != 0) forget_if_unused(quota.directory);
  }
}

void QuotaTable::count(const Inode& inode, int64_t sign) {
  count(inode.project, sign, S_ISREG(inode.mode) ? inode.size : 0, 1);
}

void QuotaTable::add(InodeId inode, InodeId directory) {
  const InodeId project = project_in(directory);
  for (const Quota& quota : chain(project)) {
    if (quota.files_left() == 0) fail(EDQUOT, "the directory has all the files that its quota allows");
  }
  Inode& added = inodes_.adjust(inode);
  added.project = project;
  count(added, 1);
}

void QuotaTable::resize(InodeId file, uint64_t size) {
  Inode& inode = inodes_.edit(file);
  if (inode.links != 0) count(inode.project, 1, size - inode.size, 0);
  inode.size = size;
}

void QuotaTable::refresh(InodeId inode, InodeId directory) {
  InodeId project = project_in(directory);
  // While its lifted quota is still on its way, a directory can be moved below one that names it as the
  // project.
  if (std::ranges::count(chain(project), inode, &Quota::directory) != 0) project = nearest_quota(directory);
  const InodeId old = inodes_.get(inode).project;
  if (old == project) return;
  Inode& moved = inodes_.adjust(inode);
  const uint64_t bytes = S_ISREG(moved.mode) ? moved.size : 0;
  // What counts for a directory's own project goes with it.
  const Quota own = get(inode);
  count(project, 1, bytes + own.used_bytes, 1 + own.used_files);
  count(old, -1, bytes + own.used_bytes, 1 + own.used_files);
  moved.project = project;
  if (own.used_files != 0 || has_quota(inode))
    ledger_.set(Account::kProjectAbove, number(inode), number(project));
  if (S_ISDIR(moved.mode) && !has_quota(inode)) policies_.enqueue(inode);
}

void QuotaTable::drop_link(InodeId inode) {
  const Inode& left = inodes_.get(inode);
  if (left.links == 0) {
    count(left, -1);
    if (has_quota(inode)) set(inode, {});
  } else {
    // Its links may be older than the quota, and lie on both sides of it.
    for (const Entry& link : entries_.links_to(inode, 1)) refresh(inode, link.parent);
  }
}

}  // namespace terrace
