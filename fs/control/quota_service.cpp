#include "fs/control/quota_service.h"

namespace terrace {
namespace {

Json quota_report(const QuotaView& view) {
  const auto limit = [](std::optional<uint64_t> value) { return value ? Json(*value) : Json(); };
  return {{"path", view.path},
          {"inode", number(view.quota.directory)},
          {"size_bytes", limit(view.quota.limits.bytes)},
          {"files", limit(view.quota.limits.files)},
          {"used_bytes", view.quota.used_bytes},
          {"used_files", view.quota.used_files}};
}

}  // namespace

Json report(const std::vector<QuotaView>& quotas) {
  Json all = Json::array();
  for (const QuotaView& view : quotas) all.push_back(quota_report(view));
  return all;
}

Json serve_quota_request(Pool& pool, const ControlRequest& request) {
  const InodeId directory{request.number("inode")};
  QuotaChange change;
  if (request.has("size")) change.bytes.emplace(parse_size_limit(request.text("size")));
  if (request.has("files")) change.files.emplace(parse_file_limit(request.text("files")));
  if (change.bytes || change.files) set_quota(pool, directory, change);
  std::vector<QuotaView> above = quotas_over(pool, directory);
  Json reply = {
      {"size_bytes", nullptr}, {"files", nullptr}, {"used_bytes", nullptr}, {"used_files", nullptr}};
  if (!above.empty() && above.front().quota.directory == directory) {
    reply = quota_report(above.front());
    above.erase(above.begin());
  }
  reply["above"] = report(above);
  if (directory == kRootInode) reply["quotas"] = report(all_quotas(pool));
  return reply;
}

}  // namespace terrace
