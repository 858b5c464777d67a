#include "tests/faults/simulator/saboteur.h"

#include <utility>

#include "tiering/pool/disk_admin.h"
#include "tiering/pool/disk_release.h"

namespace terrace::test {

void Saboteur::damage_a_file(SimDevice& device) {
  std::vector<std::string> files;
  for (const auto& [name, node] : device.names.all()) {
    if (!node->is_directory() && node->size() != 0) files.push_back(name);
  }
  if (files.empty()) return;
  const std::string& name = files[random_.below(files.size())];
  SimNode& node = *device.names.find(name);
  // Labels and logs have their contents at the front.
  const uint64_t at =
      random_.below(random_.below(2) == 0 ? node.size() : std::min<uint64_t>(node.size(), 300));
  std::array<uint8_t, 1> byte{};
  switch (random_.below(6)) {
    case 0:
      return device.names.change(name, "", nullptr);
    case 1:
      return node.truncate(at);
    case 2:
      return node.punch(at / kBlockBytes * kBlockBytes, kBlockBytes);
    default:
      node.read(at, byte);
      byte[0] ^= static_cast<uint8_t>(1U << random_.below(8));
      node.write(at, byte);
  }
}

void Saboteur::strike() {
  const std::string path = pool_.paths()[random_.below(pool_.paths().size())];
  if (!tainted_.contains(path) && tainted_.size() >= redundancy_) return;
  tainted_.insert(path);
  const auto rate = [&] {
    return static_cast<uint32_t>(std::array{10, 100, 400, 1000}.at(random_.below(4)));
  };
  switch (random_.below(10)) {
    case 0:
    case 1:
    case 2:
      unplugged_.contains(path) ? pool_.disks.plug(path) : pool_.disks.unplug(path);
      if (unplugged_.erase(path) == 0) unplugged_.insert(path);
      return;
    case 3:
      return pool_.disks.set_faults(
          path, {.read_errors = rate(), .write_errors = random_.below(2) == 0 ? rate() : 0});
    case 4:
      return pool_.disks.set_faults(path, {.write_errors = rate()});
    case 5:
      return pool_.disks.set_faults(path, {.lost_writes = rate() / 2, .misdirected_writes = rate() / 4});
    case 6: {
      const SimDevice device = pool_.disks.inspect(path);
      const bool fills = random_.below(2) == 0;
      filled_ = filled_ || fills;
      const uint64_t foreign =
          minus(device.capacity, device.used_bytes + random_.below(2) * random_.below(kMiB));
      return pool_.disks.set_faults(path, {.read_only = !fills, .foreign_bytes = fills ? foreign : 0});
    }
    default:
      pool_.disks.tamper(path, [&](SimDevice& device) {
        for (uint64_t left = 1 + random_.below(6); left > 0; --left) damage_a_file(device);
      });
  }
}

void Saboteur::toggle_offline(Member& member) {
  const std::string path = member.view().path;
  if (!tainted_.contains(path) && tainted_.size() >= redundancy_) return;
  tainted_.insert(path);
  try {
    member.offline() ? bring_online(pool_.pool(), member.id()) : take_offline(pool_.pool(), member.id());
  } catch (const Error& error) {
    if (error.code() != ENXIO || !member.offline()) throw;  // it has a fault as well
  }
}

void Saboteur::replace_lost_members() {
  for (const MemberPtr& member : pool_.members().all()) {
    if (member->writable() || !pool_.members().find(member->id())) continue;
    const std::string path = member->view().path;
    if (!tainted_.contains(path)) fail(EIO, "{} is away without a fault: {}", path, member->view().cause);
    const JobStatus job =
        pool_.wait_for(replace_disk(pool_.pool(), member->id(), pool_.new_disk(32 * kMiB), {}, false).job);
    // With a second disk lost too, it may take that one's replacement first.
    if (job.state != JobState::kDone && tainted_.size() == 1)
      fail(EIO, "replacing a disk failed: {}", job.message);
  }
}

void Saboteur::heal() {
  for (const std::string& path : tainted_) {
    pool_.disks.set_faults(path, {});
    // Some never come back.
    if (unplugged_.contains(path) && random_.below(4) != 0) {
      pool_.disks.plug(path);
      unplugged_.erase(path);
    }
  }
  filled_ = false;
  pool_.pool().scheduler().set_paused(false);
  for (const MemberPtr& member : pool_.members().all()) member->allow_return();
  // As `status` advises: without a quorum, a pool does not become writable by itself.
  if (!pool_.pool().catalog_is_certain() && !pool_.catalog().active()) pool_.reopen({.degraded = true});
  // Long enough for every pause after an error to end.
  pool_.clock.advance(std::chrono::minutes(11));
  for (int round = 0; round < 2; ++round) {
    pool_.settle();
    replace_lost_members();
  }
  pool_.run(JobKind::kScrub);
  if (pool_.health().failures_tolerated == 0) pool_.run(JobKind::kRebalance);  // one may have been cancelled
  pool_.settle();
  const Health health = pool_.health();
  if (health.state != PoolState::kHealthy)
    fail(EIO, "the pool does not heal: {}", health.findings.front().problem);
  if (health.failures_tolerated < redundancy_) fail(EIO, "the pool is healthy without its full redundancy");
  for (const std::string& path : std::exchange(unplugged_, {})) pool_.disks.add(path, 32 * kMiB);
  tainted_.clear();
}

}  // namespace terrace::test
