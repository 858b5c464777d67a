#include <algorithm>
#include <bit>
#include <set>

#include "tiering/base/text.h"
#include "tiering/catalog/past.h"
#include "tiering/offline/check_parts.h"
#include "tiering/offline/listing.h"
#include "tiering/store/sources.h"
#include "tiering/stripe/mend.h"

namespace terrace {
namespace {

// Why the file cannot hold these blocks, or nothing.
std::string fault_of_file(Member& member, ShardName name, const std::vector<BlockRange>& live) {
  try {
    const bool whole = size_on_member(member, shard_path(name)) >= uint64_t{live.back().end} * kBlockBytes;
    return whole ? "" : "is cut short";
  } catch (const Error& error) {
    return error.code() == ENOENT ? "is missing" : "cannot be opened: " + errno_text(error.code());
  }
}

// `gone` has a bit for each shard that may give nothing.
bool is_in_doubt(const Stripe& stripe, uint32_t copies, Span payload, uint32_t gone,
                 const std::vector<Loss>& losses) {
  const uint64_t end = payload.to;
  if (end < payload.from || end > stripe.geometry.payload_bytes()) return false;  // see check_sums()
  if (std::ranges::any_of(losses, [&](const Loss& loss) { return loss.overlaps(payload.from, end); }))
    return true;
  if (stripe.hot()) return (copies & ~gone) == 0;
  if (static_cast<uint32_t>(std::popcount(gone)) <= stripe.geometry.m) return false;
  for (uint64_t at = payload.from; at < end;) {
    const CellRun run = stripe.geometry.locate(at, end - at);
    if ((gone >> run.shard & 1) != 0) return true;
    at += run.length;
  }
  return false;
}

class ShardCheck {
 public:
  ShardCheck(const Members& members, Tables& catalog, const CheckOptions& options, CheckReport& report)
      : members_(members), catalog_(catalog), options_(options), report_(report), reader_(members) {
    for (const auto& entry : catalog.ledger().by_key(Account::kDiskBytes)) total_bytes_ += entry.second;
  }

  // Stripes are read several at a time, which keeps all the disks busy.
  void add(const StripePtr& stripe) {
    constexpr uint64_t kBytesAtOnce = 512 * kMiB;
    constexpr size_t kStripesAtOnce = 64;
    if (stripe->group != StripeId{}) return;  // it comes with its group
    batch_bytes_ += stripe->raw_bytes();
    if (stripe->live_bytes == 0 || (stripe->hot() && stripe->geometry.k != 1)) return;
    const std::vector<Extent> extents =
        stripe->hot() ? catalog_.extents().in_stripe(stripe->id) : std::vector<Extent>();
    batch_.push_back({stripe, live_blocks(*stripe, extents)});
    if (batch_bytes_ >= kBytesAtOnce || batch_.size() >= kStripesAtOnce) finish_batch();
  }

  void finish_batch() {
    if (options_.read_data) mend_stripes(members_, batch_, false);
    for (const Mend& mend : std::exchange(batch_, {})) judge(mend);
    done_bytes_ += std::exchange(batch_bytes_, 0);
    if (options_.progress) options_.progress(std::min(done_bytes_, total_bytes_), total_bytes_);
  }

 private:
  void judge(const Mend& mend) {
    const Stripe& stripe = *mend.stripe;
    report_.verified_bytes += mend.read_bytes;
    uint32_t gone = 0;
    std::vector<std::string> faults;
    for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
      const MemberPtr member = members_.find(stripe.shards[shard].disk);
      if (mend.live[shard].empty()) continue;
      const bool here = member && member->readable();
      std::string fault = here ? fault_of_file(*member, shard_name(stripe, shard), mend.live[shard]) : "";
      if (!here || !fault.empty()) gone |= 1U << shard;
      if (!here) continue;
      if (fault.empty() && options_.read_data && mend.verdicts[shard] != ShardVerdict::kSound)
        fault = "has bad blocks";
      if (fault.empty() && !stripe.shards[shard].damaged) continue;
      const std::string name =
          fmt::format("{} on {} ", shard_path(shard_name(stripe, shard)), quote(member->view().path));
      if (stripe.shards[shard].damaged) {
        report_.note(name + "is known to be damaged, and waits for repair");
      } else {
        faults.push_back(name + fault);
      }
    }
    const bool lost = find_lost_files(
        stripe, gone, options_.read_data ? mend.losses : catalog_.stripes().losses(stripe.id));
    for (const std::string& fault : faults)
      report_.add(lost ? ProblemKind::kDataLost : ProblemKind::kCovered, fault);
  }

  // Only a read can tell: a cached copy may have the bytes, or the rest of a file that was cut short.
  bool is_readable(const Object& object, const Extent& extent) {
    if (extent.offset >= kObjectBytes || extent.length > kObjectBytes - extent.offset) return true;
    const AlignedBuffer buffer(extent.length);
    std::vector<SourceRead> reads;
    for (uint32_t at = extent.offset; at < extent.end();) {
      const SourceRun run = find_sources(catalog_, object, at, extent.end());
      for (const Source& source : run.sources)
        reads.push_back({source, buffer.bytes().subspan(source.offset - extent.offset, source.length())});
      at = run.to;
    }
    read_sources(members_, reader_, reads, Lane::kRead);
    return std::ranges::none_of(reads, &SourceRead::failed);
  }

  // None for bytes that only wait to be freed.
  std::vector<std::string> paths_with(InodeId id, const Extent& extent) {
    const Inode* inode = catalog_.inodes().find(id);
    if (inode == nullptr || !inode->is_nameless()) return catalog_.entries().paths_of(id);
    if (class_of(catalog_.snapshots(), {inode->born, extent.born}) == Life{}) return {};
    return {path_in_snapshots(catalog_, id).value()};
  }

  bool find_lost_files(const Stripe& stripe, uint32_t gone, const std::vector<Loss>& losses) {
    if (gone == 0 && losses.empty()) return false;
    bool any = false;
    std::vector<Extent> extents;
    for (const StripeId owner : owners_of_extents(stripe))
      std::ranges::copy(catalog_.extents().in_stripe(owner), std::back_inserter(extents));
    for (const Extent& extent : extents) {
      if (extent.layer != Layer::kPrimary ||
          !is_in_doubt(stripe, extent.copies, payload_of(catalog_.stripes(), stripe, extent), gone, losses))
        continue;
      const std::optional<Object> object = catalog_.objects().find(extent.object);
      if (!object || is_readable(*object, extent)) continue;
      const std::vector<std::string> paths = paths_with(object->inode, extent);
      if (paths.empty()) continue;
      any = true;
      if (lost_.contains(object->inode)) continue;
      // Beyond the lines that are listed, a file may be counted twice.
      if (lost_.size() > 64 * CheckReport::kMaxLines) lost_.clear();
      lost_.insert(object->inode);
      for (const std::string& path : paths)
        report_.add(ProblemKind::kDataLost, fmt::format("{} cannot be read whole", quote(path)));
    }
    return any;
  }

  const Members& members_;
  Tables& catalog_;
  const CheckOptions& options_;
  CheckReport& report_;
  StripeReader reader_;
  std::vector<Mend> batch_;
  std::set<InodeId> lost_;
  uint64_t batch_bytes_ = 0;
  uint64_t done_bytes_ = 0;
  uint64_t total_bytes_ = 0;
};

void find_strays(const MemberRecord& record, Member& member, Tables& catalog, CheckReport& report) {
  uint64_t strays = 0;
  std::string first;
  const auto stray = [&](const std::string& path) {
    if (strays++ == 0) first = path;
  };
  const auto unlisted = [&](const std::string& path, const Error& error) {
    if (error.code() == ENOTDIR) return stray(path);
    report.add(ProblemKind::kCovered, fmt::format("{} on {} cannot be listed: {}", quote(path),
                                                  quote(member.view().path), errno_text(error.code())));
  };
  try {
    for (const std::string& name : list_member(member, "")) {
      if (name != kSettledLabelFile && name != kProposedLabelFile && name != kCatalogDirectory &&
          name != kShardDirectory && name != "lost+found") {
        stray(name);
      }
    }
    for (const std::string& name : list_member(member, kCatalogDirectory)) {
      const std::string path = fmt::format("{}/{}", kCatalogDirectory, name);
      if (path != kSalvageFile && path != kSalvageLogFile &&
          !(record.replica && (path == kReplicaFile || path == kWalFile)))
        stray(path);
    }
  } catch (const Error& error) {
    unlisted(kCatalogDirectory, error);
  }
  for_each_shard_path(
      member,
      [&](const std::string& path) {
        const std::optional<ShardName> name = parse_shard_path(path);
        if (!name ||
            catalog.database().value<DiskId>("SELECT disk FROM shards WHERE stripe = ? AND shard = ?",
                                             name->stripe, name->shard) != record.id) {
          stray(path);
        }
      },
      unlisted);
  report.stray_files += strays;
  if (strays != 0)
    report.note(
        fmt::format("{} has {} stray files, such as {}", quote(member.view().path), strays, quote(first)));
}

}  // namespace

void check_shards(const Members& members, Tables& catalog, const CheckOptions& options, CheckReport& report) {
  ShardCheck check(members, catalog, options, report);
  for_each_stripe(catalog, [&](const StripePtr& stripe) { check.add(stripe); });
  check.finish_batch();
}

void check_strays(const Members& members, Tables& catalog, CheckReport& report) {
  const std::shared_ptr<const Roster> roster = members.roster();
  for (const MemberRecord& record : roster->members) {
    const MemberPtr member = members.find(record.id);
    if (member->readable()) find_strays(record, *member, catalog, report);
  }
}

}  // namespace terrace
