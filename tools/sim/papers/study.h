// What the checks of one paper share.
#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "tiering/base/random.h"
#include "tiering/schedule/schedule.h"
#include "tools/sim/report/plot.h"
#include "tools/sim/report/table.h"

namespace terrace::sim {

class Study {
 public:
  Study(uint64_t seed, bool short_form) : random_(seed), short_form_(short_form) {}

  Random& random() { return random_; }
  // From 0 up to, but without, 1.
  double fraction() { return static_cast<double>(random_.next() >> 11) * 0x1p-53; }
  int samples(int full, int few) const { return short_form_ ? few : full; }
  // `count` reads that take one step each, of stripes that placement spreads over the disks.
  std::vector<ReadRequest> random_reads(uint32_t count, uint32_t disks, uint32_t needed, uint32_t width);

  void judge(std::string claim, std::string paper, std::string ours, bool holds) {
    rows_.push_back({std::move(claim), std::move(paper), std::move(ours), holds ? "ok" : "MISSED"});
    ++(holds ? held_ : missed_);
  }
  // A figure for comparison, of which the paper claims nothing.
  void show(std::string what, std::string ours) { rows_.push_back({std::move(what), "-", std::move(ours)}); }
  // A figure that Terrace gives up by design.
  void depart(std::string claim, std::string paper, std::string ours) {
    rows_.push_back({std::move(claim), std::move(paper), std::move(ours), "departs"});
    ++departures_;
  }
  void plot(Chart chart) { charts_.push_back(std::move(chart)); }

  const std::vector<TableRow>& rows() const { return rows_; }
  const std::vector<Chart>& charts() const { return charts_; }
  int held() const { return held_; }
  int missed() const { return missed_; }
  int departures() const { return departures_; }

 private:
  Random random_;
  bool short_form_;
  std::vector<TableRow> rows_{{"claim", "paper", "ours"}};
  std::vector<Chart> charts_;
  int held_ = 0;
  int missed_ = 0;
  int departures_ = 0;
};

void study_assimilation(Study& study);
void study_levels(Study& study);
void study_tavory(Study& study);
void study_korst(Study& study);
void study_sanders(Study& study);
void study_aerts(Study& study);

}  // namespace terrace::sim
