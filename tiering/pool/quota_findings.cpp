// The findings about quotas.

#include "tiering/base/text.h"
#include "tiering/pool/diagnosis.h"

namespace terrace {

void diagnose_quotas(Diagnosis& diagnosis) {
  constexpr double kNearlyFull = 0.9;
  constexpr size_t kMostNamed = 5;
  size_t count = 0;
  for (const QuotaView& view : diagnosis.health.quotas) {
    if (view.share_used() < kNearlyFull || count++ >= kMostNamed) continue;
    const Quota& quota = view.quota;
    const bool by_size =
        QuotaView{{.limits = {.bytes = quota.limits.bytes}, .used_bytes = quota.used_bytes}}.share_used() >=
        kNearlyFull;
    const std::string path =
        view.path == "." ? diagnosis.mount_point : diagnosis.mount_point + "/" + view.path;
    diagnosis.add_private(
        fmt::format(
            "{} has {} its quota: {}.", quote(path), view.share_used() < 1 ? "nearly reached" : "reached",
            by_size ? format_size(quota.used_bytes) + " of " + format_size(quota.limits.bytes.value_or(0))
                    : fmt::format("{} of {} files", quota.used_files, quota.limits.files.value_or(0))),
        "Delete files there, or raise it.",
        fmt::format("terrace quota {} {}", by_size ? "--size SIZE" : "--files N", shell_word(path)));
  }
  if (count > kMostNamed)
    diagnosis.add(PoolState::kHealthy, fmt::format("{} more quotas are nearly full.", count - kMostNamed), "",
                  diagnosis.command("quota"));
}

}  // namespace terrace
