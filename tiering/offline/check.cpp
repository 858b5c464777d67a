#include "tiering/offline/check.h"

#include <algorithm>
#include <set>
#include <utility>

#include "tiering/base/text.h"
#include "tiering/catalog/wal.h"
#include "tiering/offline/check_parts.h"
#include "tiering/offline/listing.h"
#include "tiering/offline/private_catalog.h"

namespace terrace {
namespace {

// What the host kept us from reading would pass for lost.
[[noreturn]] void refuse_to_judge(const Error& trouble) {
  fail(trouble.code(), "the pool cannot be verified: {}. {}", trouble.what(),
       trouble.code() == EACCES ? "Run this as root, or give your user the members with 'chown -R'"
                                : "That is the host's trouble, and says nothing about the data");
}

void check_members(const Members& members, CheckReport& report) {
  const std::shared_ptr<const Roster> roster = members.roster();
  std::set<uint32_t> away;
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members.find(record.id);
    const MemberView view = member->view();
    if (!member->readable()) {
      report.note(fmt::format("{} is away: {}", quote(view.path), view.cause));
      if (!record.vacated) away.insert(record.slot);
    } else if (const std::optional<LabelPair> labels = member->labels();
               labels && (!labels->proposed || !labels->settled)) {
      report.note(fmt::format("{} has only one of its two labels", quote(view.path)));
    }
  }
  if (away.size() > roster->redundancy) {
    report.add(ProblemKind::kDataLost, fmt::format("{} failure domains are away, and the redundancy is {}",
                                                   away.size(), roster->redundancy));
  }
}

void check_replicas(const Members& members, const RecoveredCatalog& recovered, CheckReport& report) {
  const std::shared_ptr<const Roster> roster = members.roster();
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members.find(record.id);
    if (!record.replica || !member->readable()) continue;
    const std::string name = fmt::format("the catalog replica on {}", quote(member->view().path));
    const auto found = std::ranges::find(recovered.replicas, member, &RecoveredReplica::member);
    if (found == recovered.replicas.end()) {
      report.add(ProblemKind::kCovered, name + " is missing, unreadable or out of date");
    } else if (!found->has_log) {
      report.add(ProblemKind::kCovered, name + " has no sound log");
    } else if (found->commit + 1 < recovered.commit) {
      report.add(ProblemKind::kCovered,
                 fmt::format("{} lacks {} commits", name, recovered.commit - found->commit));
    } else if (found->commit < recovered.commit) {
      report.note(name + " is one commit behind");
    }
  }
}

void require_sound_salvage_copy(Member& member, uint64_t pool) {
  constexpr uint32_t kPagesAtOnce = 256;
  std::vector<uint8_t> chunk;
  for (uint32_t page = 1, pages = 1; page <= pages; ++page) {
    const size_t at = size_t{(page - 1) % kPagesAtOnce} * kPageBytes;
    if (at == 0) chunk = read_from_member(member, kSalvageFile, page_offset(page), kPagesAtOnce * kPageBytes);
    if (at >= chunk.size() || !verify_page(pool, page, Bytes(chunk).subspan(at)))
      fail(EUCLEAN, "page {} is damaged", page);
    if (page == 1) pages = pages_in_database(*copy_page(chunk));
  }
}

// Its log is renamed into place whole, so all of it must be sound.
bool has_damaged_salvage_log(Member& member, uint64_t pool) {
  try {
    const std::vector<uint8_t> bytes =
        read_from_member(member, kSalvageLogFile, 0, std::min(size_on_member(member, kSalvageLogFile), kGiB));
    const std::optional<WalContents> log = replay_wal(pool, bytes);
    return !log || log->commit == log->base;
  } catch (const Error& error) {
    return error.code() != ENOENT;
  }
}

// Only `export` reads such a copy, and the next one replaces it, so a fault in it is no problem.
void check_salvage_copies(const Members& members, CheckReport& report) {
  for (const MemberPtr& member : members.all()) {
    try {
      if (!member->readable()) continue;
      require_sound_salvage_copy(*member, members.pool());
      if (has_damaged_salvage_log(*member, members.pool()))
        report.note(fmt::format("the salvage copy on {} lacks the latest changes: its log is damaged",
                                quote(member->view().path)));
    } catch (const Error& error) {
      report.note(
          fmt::format("the salvage copy on {} is of no use: {}", quote(member->view().path), error.what()));
    }
  }
}

void check_catalog(Members& members, const CheckOptions& options, CheckReport& report) {
  const RecoveredCatalog recovered = recover_catalog(members);
  check_replicas(members, recovered, report);
  PrivateCatalog opened(members, recovered);
  Tables& catalog = opened.tables();
  if (catalog.ledger().get(Account::kMounted) != 0) report.note("the pool was not unmounted cleanly");
  if (const uint64_t bad = opened.verify_pages(); bad != 0)
    report.add(ProblemKind::kCovered, fmt::format("{} copies of catalog pages are bad", bad));
  // Every page is sound, so what fails from here on is a contradiction.
  const auto part = [&](const auto& run) {
    try {
      run();
    } catch (const Error& error) {
      if (is_host_trouble(error.code())) throw;
      report.add(ProblemKind::kInconsistent, error.what());
    }
  };
  part([&] { check_rows(catalog, report); });
  part([&] { check_sums(*members.roster(), catalog, report); });
  part([&] { check_shards(members, catalog, options, report); });
  part([&] { check_strays(members, catalog, report); });
}

}  // namespace

CheckReport check_pool(const Environment& environment, Discovery discovery, const CheckOptions& options) {
  if (!discovery.copies.incomplete.empty()) fail(EINVAL, "{}", discovery.copies.incomplete);
  if (!discovery.denied.empty()) refuse_to_judge({EACCES, discovery.absent.at(*discovery.denied.begin())});
  CheckReport report;
  if (!discovery.has_quorum())
    report.note("too few disks are here to be sure that this catalog is the newest");
  Members members(environment, std::move(discovery));
  check_members(members, report);
  try {
    check_catalog(members, options, report);
  } catch (const Error& error) {
    if (error.code() == ENOTSUP) throw;
    if (is_host_trouble(error.code())) refuse_to_judge(error);
    report.add(ProblemKind::kDataLost, error.what());
  }
  if (options.read_data) check_salvage_copies(members, report);
  for (const MemberPtr& member : members.all()) {
    if (const std::optional<Error> trouble = member->host_trouble(Duration::max())) refuse_to_judge(*trouble);
    if (const MemberView view = member->view(); view.denied) refuse_to_judge({EACCES, view.cause});
  }
  return report;
}

}  // namespace terrace
