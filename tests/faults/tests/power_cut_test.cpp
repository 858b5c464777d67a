// Short scenarios, with the power cut before every single change to a disk.
#include <sys/stat.h>

#include "tests/catch.h"
#include "tests/faults/simulator/simulation.h"
#include "tiering/catalog/catalog_copy.h"
#include "tiering/pool/disk_admin.h"

namespace terrace::test {
namespace {

struct Scenario {
  std::string name;
  std::function<void(Simulation&)> prepare;
  std::function<void(Simulation&)> act;
};

void add_file(Simulation& run, const std::string& path, size_t size) {
  run.user.create(path, S_IFREG | 0644);
  run.user.write(path, 0, size);
}

void add_files(Simulation& run) {
  add_file(run, "small", 3000);
  add_file(run, "large", 90 * kKiB);
  run.user.sync_all();
}

void commit_often(Simulation& run, int times) {
  for (int i = 0; i < times; ++i) {
    run.user.write("small", 0, 100);
    run.user.fsync("small");
  }
}

void crash_with_commits(Simulation& run) {
  add_files(run);
  // Late in a commit, so that the replicas may differ.
  run.user.write("small", 0, 100);
  run.cut_power_during(6 + run.random.below(4), [&] { run.user.fsync("small"); });
}

// Between the restarts of the two logs, so that one replica has a log and the other none.
void crash_in_checkpoint(Simulation& run) {
  add_files(run);
  int restarts = 0;
  run.pool.disks.before_call = [&](const SimCall& call) {
    const bool restart = call.kind == SimCallKind::kWrite && call.name == kWalFile && call.offset == 0;
    if (restart && ++restarts == 2) run.pool.disks.cut_power_in(0);
  };
  run.cut_power_during(UINT64_MAX, [&] { commit_often(run, 10); });
  run.pool.disks.before_call = nullptr;
}

void recover(Simulation& run) {
  run.pool.open();
  if (run.pool.disks.has_power()) run.model.verify_recovered(run.pool);
}

const std::vector<Scenario>& scenarios() {
  static const std::vector<Scenario> kScenarios = {
      {"first write and fsync", [](Simulation&) {}, [](Simulation& run) { add_files(run); }},
      {"append and fsync", add_files, [](Simulation& run) { commit_often(run, 1); }},
      {"rename over", add_files,
       [](Simulation& run) {
         add_file(run, "new", 20 * kKiB);
         run.user.rename("new", "large");
         run.user.fsync("small");
       }},
      {"destage and demote", add_files, [](Simulation& run) { run.pool.run(JobKind::kDemote); }},
      {"checkpoint", add_files, [](Simulation& run) { commit_often(run, 5); }},
      {"unmount", add_files, [](Simulation& run) { run.pool.close(); }},
      {"recovery", crash_with_commits, recover},
      {"recovery from a checkpoint", crash_in_checkpoint, recover},
      {"a new replica's first checkpoint",
       [](Simulation& run) {
         add_files(run);
         run.pool.disks.unplug("/disk1");
         run.pool.step();
         run.pool.disks.plug("/disk1");
         run.pool.step();
       },
       [](Simulation& run) { run.pool.close(); }},
      {"disk replace", add_files,
       [](Simulation& run) {
         run.pool.wait_for(
             replace_disk(run.pool.pool(), DiskId{1}, run.pool.new_disk(32 * kMiB), {}, false).job);
         commit_often(run, 1);
       }},
  };
  return kScenarios;
}

// Each cut is also followed by the loss of one disk after the other, or of none.
uint64_t cut_everywhere(const Scenario& scenario, uint64_t seed,
                        const std::function<bool(const SimCall&)>& skips_sync) {
  for (uint64_t changes = 0;; ++changes) {
    Simulation run({.sizes = std::vector<uint64_t>(3, 32 * kMiB), .seed = mix(seed, changes)});
    run.pool.disks.skips_sync = skips_sync;
    scenario.prepare(run);
    const bool cut = run.cut_power_during(changes, [&] { scenario.act(run); });
    if (const uint64_t lost = (seed + changes) % 4; lost != 0) run.pool.disks.unplug(TestPool::disk(lost));
    try {
      run.recover();
    } catch (const Violation& violation) {
      throw Violation(
          fmt::format("{}, seed {}, cut at change {}: {}", scenario.name, seed, changes, violation.what()));
    }
    if (!cut) return changes;
  }
}

}  // namespace

TEST_CASE("a power cut at any write loses nothing that was acknowledged", "[bulk]") {
  for (const Scenario& scenario : scenarios()) {
    for (uint64_t seed = 0; seed < 4; ++seed) CHECK(cut_everywhere(scenario, seed, nullptr) > 4);
  }
}

TEST_CASE("without any one sync of the commit path the simulator fails", "[bulk]") {
  using Call = const SimCall&;
  const auto syncs = [](Call call, std::string_view name) {
    return call.kind == SimCallKind::kSync && call.name.starts_with(name);
  };
  const auto syncs_directory = [](Call call, std::string_view name) {
    return call.kind == SimCallKind::kSyncDirectory && call.name == name;
  };
  const auto is_log = [&](Call call) { return call.kind == SimCallKind::kSync && call.name == kWalFile; };
  struct Omission {
    const char* sync;
    const char* scenario;
    std::function<bool(Call)> skips;
  };
  const std::vector<Omission> omissions = {
      {"a new shard", "first write and fsync",
       [&](Call call) { return syncs(call, "shards/") && call.offset == 0; }},
      {"an append to a shard", "append and fsync",
       [&](Call call) { return syncs(call, "shards/") && call.offset != 0; }},
      {"a shard's name", "first write and fsync",
       [&](Call call) { return syncs_directory(call, "shards/0"); }},
      {"the name of a shard's directory", "first write and fsync",
       [&](Call call) { return syncs_directory(call, "shards"); }},
      {"an append to the log", "append and fsync",
       [&](Call call) { return is_log(call) && call.offset != 0; }},
      {"the restart of the log", "checkpoint", [&](Call call) { return is_log(call) && call.offset == 0; }},
      {"the database file", "checkpoint",
       [&](Call call) { return syncs(call, kReplicaFile) && !syncs(call, kWalFile); }},
      {"a new replica", "disk replace", [&](Call call) { return syncs(call, kCopyDraftFile); }},
      {"a new log", "disk replace", [&](Call call) { return syncs(call, "catalog/catalog.db-wal.new"); }},
      {"the names of a new replica", "disk replace",
       [&](Call call) { return syncs_directory(call, "catalog"); }},
      {"the proposed label", "disk replace", [&](Call call) { return syncs(call, kProposedLabelFile); }},
      {"the settled label", "disk replace",
       [&](Call call) { return syncs(call, kSettledLabelFile) && !syncs(call, kProposedLabelFile); }},
  };
  for (const Omission& omission : omissions) {
    INFO("without the sync of " << omission.sync);
    const Scenario& scenario = *std::ranges::find(scenarios(), omission.scenario, &Scenario::name);
    const auto search = [&] {
      for (uint64_t seed = 0; seed < 100; ++seed) cut_everywhere(scenario, seed, omission.skips);
    };
    CHECK_THROWS_AS(search(), Violation);
  }
}

TEST_CASE("a seed replays the same run") {
  const auto traffic = [] {
    Simulation run(Simulation::options_for(3));
    SimulationCounts counts;
    run.run(10, counts);
    std::vector<uint64_t> written;
    for (const std::string& path : run.pool.paths())
      written.push_back(run.pool.disks.inspect(path).traffic.bytes_written);
    return written;
  };
  CHECK(traffic() == traffic());
}

}  // namespace terrace::test
