// fault-sim FIRST_SEED CRASHES: simulates pools, one for each seed from the first on, until so many
// power cuts have been survived. With CRASHES 1 it replays that one seed.
#include <charconv>
#include <cstdio>
#include <span>

#include "tests/faults/simulator/simulation.h"

int main(int argc, char** argv) {
  using namespace terrace::test;
  constexpr uint64_t kCrashesPerSeed = 16;
  const std::span arguments(argv, static_cast<size_t>(argc));
  std::array<uint64_t, 2> numbers{};
  for (size_t i = 0; i < numbers.size(); ++i) {
    const std::string_view text = arguments.size() == 3 ? arguments[i + 1] : "";
    if (std::from_chars(text.begin(), text.end(), numbers.at(i)).ec != std::errc()) {
      std::fputs("usage: fault-sim FIRST_SEED CRASHES\n", stderr);
      return 2;
    }
  }
  SimulationCounts counts;
  uint64_t seed = numbers[0];
  int failures = 0;
  for (; counts.crashes < numbers[1] && failures < 10 && (seed == numbers[0] || numbers[1] > 1); ++seed) {
    try {
      Simulation(Simulation::options_for(seed)).run(kCrashesPerSeed, counts);
    } catch (const std::exception& error) {
      std::printf("seed %lu failed: %s\n  replay: TERRACE_TEST_LOG=1 fault-sim %lu 1\n", seed, error.what(),
                  seed);
      std::fflush(stdout);
      ++failures;
    }
  }
  std::printf(
      "%lu pools, %lu actions, %lu heals; %lu power cuts: %lu with faulty disks, %lu during jobs, %lu with "
      "snapshots, %lu with whole files, %lu with parity groups, %lu with clones, %lu with frames, %lu with "
      "quotas, %lu in "
      "recovery; %d failed\n",
      seed - numbers[0], counts.calls, counts.heals, counts.crashes, counts.crashes_with_faulty_disks,
      counts.crashes_during_jobs, counts.crashes_with_snapshots, counts.crashes_with_columns,
      counts.crashes_with_groups, counts.crashes_with_clones, counts.crashes_with_frames,
      counts.crashes_with_quotas, counts.crashes_in_recovery, failures);
  return failures == 0 ? 0 : 1;
}
