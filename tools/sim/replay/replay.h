// Plays one trace against hot tiers of several sizes, in one pass.
#pragma once

#include <cstdint>
#include <string>
#include <unordered_map>
#include <vector>

#include "tiering/base/units.h"
#include "tiering/policy/landlord.h"
#include "tools/sim/replay/hot_tier.h"
#include "tools/sim/replay/trace.h"
#include "tools/sim/report/plot.h"

namespace terrace::sim {

struct ReplayOptions {
  // If empty: eight sizes, each twice the one before, of which the last holds everything.
  std::vector<uint64_t> sizes;
  uint64_t object_bytes = 8 * kMiB;  // files and devices are cut into objects of this size
  uint32_t redundancy = 1;
  DiskCosts costs;
};

struct ReplayResult {
  struct Outcome {
    double cost_seconds = 0;
    double hit_rate = 0;  // from 0 to 1
  };
  struct Row {
    uint64_t size = 0;
    Outcome landlord;
    Outcome lru;
  };
  uint64_t requests = 0;
  uint64_t writes = 0;
  uint64_t objects = 0;
  uint64_t footprint = 0;  // the smallest hot tier that never evicts
  std::vector<Row> rows;   // smallest first
};

// Its memory grows with the number of objects, and not with the number of requests.
class Replay {
 public:
  explicit Replay(ReplayOptions options);
  void add(const TraceRequest& request);
  ReplayResult finish();

 private:
  struct Object {
    uint32_t number = 0;
    bool written = false;
    uint64_t bytes = 0;
  };
  struct Rivals {
    HotTier landlord;
    HotTier lru;
  };
  void touch(uint64_t bytes, bool write, uint64_t length);
  void add_larger_tier();
  void play_pending();

  ReplayOptions options_;
  std::vector<Rivals> tiers_;
  std::unordered_map<std::string, Object> objects_;
  std::string key_;
  std::vector<Access> pending_;
  uint64_t accesses_ = 0;
  ReplayResult result_;
};

std::string format_replay(const ReplayResult& result);
std::vector<Chart> chart_replay(const ReplayResult& result);

}  // namespace terrace::sim
