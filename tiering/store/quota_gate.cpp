#include "tiering/store/quota_gate.h"

#include <algorithm>

namespace terrace {

std::vector<Quota> quotas_with_buffer(Transaction& txn, const WriteBuffer& buffer, InodeId project) {
  std::vector<Quota> quotas = txn.quotas().chain(project);
  if (quotas.empty()) return quotas;
  for (const auto& [growing, bytes] : buffer.growth()) {
    for (const Quota& above : txn.quotas().chain(growing)) {
      const auto same = std::ranges::find(quotas, above.directory, &Quota::directory);
      if (same != quotas.end()) same->used_bytes += bytes;
    }
  }
  return quotas;
}

void QuotaGate::admit_size(Transaction& txn, InodeId inode, uint64_t size) {
  const Inode& file = txn.inodes().get(inode);
  const WriteBuffer& buffer = buffer_(txn);
  if (file.project == InodeId{} || size <= buffer.size_of(file)) return;
  const auto all_have = [](const std::vector<Quota>& quotas, uint64_t bytes) {
    return std::ranges::all_of(quotas, [&](const Quota& quota) { return quota.bytes_left() >= bytes; });
  };
  // A deleted file that is still open is in no sum, and so has to fit by itself.
  const bool is_deleted = file.links == 0;
  if (!all_have(txn.quotas().chain(file.project), is_deleted ? size : size - file.size))
    fail(EDQUOT, "the directory's quota is used up");
  if (!all_have(quotas_with_buffer(txn, buffer, file.project),
                is_deleted ? size : size - buffer.size_of(file)))
    Transaction::retry_after([this] { syncer_.flush_all(); });
}

}  // namespace terrace
