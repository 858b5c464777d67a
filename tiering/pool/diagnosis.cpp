#include "tiering/pool/diagnosis.h"

#include <algorithm>

#include "tiering/base/text.h"

namespace terrace {

Diagnosis::Diagnosis(Pool& open_pool, const Symptoms& found, const std::string& where, Health& report)
    : pool(open_pool),
      members(open_pool.members()),
      catalog(open_pool.catalog()),
      symptoms(found),
      mount_point(where),
      health(report) {}

void Diagnosis::add(PoolState state, std::string problem, std::string advice, std::string command) {
  // Those that make the pool unhealthy come before the mere notices.
  const size_t place = state == PoolState::kHealthy ? health.findings.size() : serious_++;
  health.findings.insert(health.findings.begin() + static_cast<ptrdiff_t>(place),
                         {std::move(problem), std::move(advice), std::move(command), state});
  health.state = std::max(health.state, state);
}

void Diagnosis::add_private(std::string problem, std::string advice, std::string command) {
  add(PoolState::kHealthy, std::move(problem), std::move(advice), std::move(command));
  health.findings.back().names_files = true;
}

std::string Diagnosis::command(std::string_view verb) const {
  return fmt::format("terrace {} {}", verb, shell_word(mount_point));
}

std::string Diagnosis::command(std::string_view verb, DiskId disk) const {
  return fmt::format("{} {}", command(verb), number(disk));
}

std::string Diagnosis::command_to_finish_work() const {
  if (catalog.writable()) return command(health.jobs_paused ? "jobs resume" : "jobs wait");
  return pool.read_only_by_choice() && members.may_write() ? command_to_mount_again() : "";
}

std::string Diagnosis::command_to_mount_again() const {
  return fmt::format("{} && terrace mount {}{} {}", command("unmount"),
                     pool.needs_degraded() ? "-o degraded " : "", any_member(), shell_word(mount_point));
}

std::string Diagnosis::any_member() const {
  for (const MemberPtr& member : members.all()) {
    if (member->readable()) return shell_word(member->view().path);
  }
  return "DISK";
}

const MemberSpace* Diagnosis::space_of(DiskId disk) const {
  const auto found =
      std::ranges::find(symptoms.members, disk, [](const MemberSpace& space) { return space.record.id; });
  return found == symptoms.members.end() ? nullptr : &*found;
}

uint64_t Diagnosis::account(Account account, DiskId disk) const {
  return catalog.transact([&](Transaction& txn) { return txn.ledger().get(account, number(disk)); });
}

}  // namespace terrace
