// Takes and prunes snapshots as `snapshot-keep` asks. It prunes only those that it has taken.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "tiering/pool/pool.h"
#include "tiering/pool/retention.h"

namespace terrace {

Retention get_retention(Catalog& catalog);
// Durable on return.
void set_retention(Pool& pool, const Retention& retention);

class SnapshotKeeper {
 public:
  // `gather` makes the kernel send the writes that it still holds.
  SnapshotKeeper(Pool& pool, std::function<void()> gather) : pool_(pool), gather_(std::move(gather)) {}
  // One thread calls it, about once a second. It looks once in each of the shortest periods that are kept,
  // and touches no disk if nothing has changed. After an error it tries again in a minute.
  void step();

 private:
  void keep(const Retention& retention, Period period, int64_t period_now);

  Pool& pool_;
  const std::function<void()> gather_;
  std::pair<Retention, int64_t> looked_at_;  // with this setting, in this period
  Duration retry_at_{};
};

}  // namespace terrace
