// Runs the real code on simulated disks, with faults and power cuts, against the model.
#pragma once

#include <functional>

#include "tests/faults/simulator/archivist.h"
#include "tests/faults/simulator/saboteur.h"
#include "tests/faults/simulator/user.h"

namespace terrace::test {

struct SimulationCounts {
  uint64_t crashes = 0;
  uint64_t crashes_in_recovery = 0;
  uint64_t crashes_with_faulty_disks = 0;
  uint64_t crashes_during_jobs = 0;
  uint64_t crashes_with_snapshots = 0;
  uint64_t crashes_with_columns = 0;
  uint64_t crashes_with_groups = 0;
  uint64_t crashes_with_clones = 0;
  uint64_t crashes_with_frames = 0;
  uint64_t crashes_with_quotas = 0;
  uint64_t calls = 0;
  uint64_t heals = 0;
};

// All that it does follows from the options' seed. Methods throw Violation.
class Simulation {
 public:
  explicit Simulation(const TestPoolOptions& options);
  // A pool of a random shape.
  static TestPoolOptions options_for(uint64_t seed);

  // Random use, administration and faults, with so many power cuts.
  void run(uint64_t crashes, SimulationCounts& counts);

  // Runs `work` with a power cut before its nth change to a disk, or else at its end, and leaves
  // the pool closed. False if the work ended first.
  bool cut_power_during(uint64_t changes, const std::function<void()>& work);
  // Checks the closed pool, opens it, and compares it with the model.
  void recover();

  TestPool pool;
  Model model;
  Random random;
  User user{pool, model, random};
  Archivist archivist{pool, model, user, random};

 private:
  void act(SimulationCounts& counts);
  void administer();
  void change_quota();
  void striking_during(const std::function<void()>& work);
  void work_in_background();
  bool step_crew(Crew crew);
  void interrupt_work(const SimCall& call);
  void interrupt_by_user();
  void require_short_transactions();
  void allowing_refusals(const std::function<void()>& work, std::initializer_list<int> codes);
  void open();

  const uint32_t redundancy_;
  const bool takes_snapshots_;
  Saboteur saboteur_{pool, random, redundancy_};
  std::vector<Crew> crews_at_work_;  // each has been interrupted by the next
  bool user_interrupts_ = false;
  bool copies_catalog_ = false;
  std::string interruption_failure_;
};

}  // namespace terrace::test
