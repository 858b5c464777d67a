#include "tiering/pool/quota_admin.h"

#include <sys/stat.h>

#include <algorithm>
#include <charconv>

#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"
#include "tiering/store/file_ranges.h"

namespace terrace {
namespace {

void require_quota_directory(Transaction& txn, InodeId directory) {
  const Inode& inode = txn.inodes().get(directory);
  if (!S_ISDIR(inode.mode) || inode.links == 0) fail(ENOTDIR, "only a directory has a quota");
}

std::vector<QuotaView> views_of(Pool& pool, const std::vector<InodeId>& directories) {
  return collect_from<QuotaView>(
      pool.catalog(), directories, [&](Transaction& txn, InodeId directory, std::vector<QuotaView>& found) {
        if (!txn.quotas().has_quota(directory)) return;
        const std::vector<std::string> paths = txn.entries().paths_of(directory, 1);
        found.push_back({quotas_with_buffer(txn, pool.buffer(txn), directory).front(),
                         paths.empty() ? "." : paths.front()});
      });
}

// That makes the sums exact. They are worth showing even if the pool is too full for it.
void count_buffered_bytes(Pool& pool) {
  try {
    if (pool.catalog().writable()) pool.syncer().flush_all();
  } catch (const Error& error) {
    if (error.code() != ENOSPC) throw;
  }
}

}  // namespace

double QuotaView::share_used() const {
  const auto share = [](uint64_t used, std::optional<uint64_t> limit) {
    return !limit ? 0 : *limit == 0 ? 1 : static_cast<double>(used) / static_cast<double>(*limit);
  };
  return std::max(share(quota.used_bytes, quota.limits.bytes), share(quota.used_files, quota.limits.files));
}

void set_quota(Pool& pool, InodeId directory, const QuotaChange& change) {
  const bool is_new = pool.catalog().transact([&](Transaction& txn) {
    pool.catalog().require_writable();
    require_quota_directory(txn, directory);
    const QuotaLimits old = txn.quotas().get(directory).limits;
    txn.quotas().set(directory, {change.bytes.value_or(old.bytes), change.files.value_or(old.files)});
    return txn.quotas().has_quota(directory) != (old != QuotaLimits{});
  });
  if (is_new) pool.finish_inheriting();
  count_buffered_bytes(pool);
  pool.committer().commit();
}

std::vector<QuotaView> quotas_over(Pool& pool, InodeId directory) {
  count_buffered_bytes(pool);
  return views_of(pool, pool.catalog().transact([&](Transaction& txn) {
    require_quota_directory(txn, directory);
    std::vector<InodeId> directories;
    for (const Quota& quota : txn.quotas().chain(txn.quotas().project_in(directory)))
      directories.push_back(quota.directory);
    return directories;
  }));
}

std::vector<QuotaView> all_quotas(Pool& pool) {
  std::vector<QuotaView> views =
      views_of(pool, pool.catalog().transact([](Transaction& txn) { return txn.quotas().directories(); }));
  std::ranges::sort(views, {}, &QuotaView::path);
  return views;
}

std::optional<uint64_t> parse_size_limit(std::string_view text) {
  if (text == "none") return std::nullopt;
  const uint64_t bytes = parse_size(text);
  if (bytes > kMaxFileBytes) fail(EINVAL, "a quota is at most {}, or none", format_size(kMaxFileBytes));
  return bytes;
}

std::optional<uint64_t> parse_file_limit(std::string_view text) {
  if (text == "none") return std::nullopt;
  uint64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc() || end != text.end() || count >> kInodeBits != 0)
    fail(EINVAL, "the number of files is a whole number under 2^{}, or none, and not {}", kInodeBits,
         quote(text));
  return count;
}

}  // namespace terrace
