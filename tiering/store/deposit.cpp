#include "tiering/store/deposit.h"

#include <algorithm>
#include <utility>

#include "tiering/catalog/slices.h"
#include "tiering/store/framing.h"
#include "tiering/store/homes.h"
#include "tiering/stripe/writer.h"

namespace terrace {
namespace {

// An open stripe with less room than this is closed.
constexpr uint32_t kLeastAppendBlocks = 8;
// With less room than one part in so many of the data, room counts for more than quick reads of small files.
constexpr uint64_t kNearlyFullShare = 4;
// Small appends lengthen a shard's file in steps of so many blocks.
constexpr uint32_t kGrowthStepBlocks = 64;

uint64_t growth_of(uint32_t blocks, uint32_t old_blocks) {
  return (uint64_t{blocks} - old_blocks + (old_blocks == 0 ? 1 : 0)) * kBlockBytes;
}

std::vector<DiskId> disks_of(const Stripe& stripe) {
  std::vector<DiskId> disks;
  disks.reserve(stripe.shards.size());
  for (const Shard& shard : stripe.shards) disks.push_back(shard.disk);
  return disks;
}

// One new stripe, or one append to an open one.
struct StripePart {
  Stripe stripe;  // as it will be, once it is packed
  uint32_t old_blocks = 0;
  uint32_t most_blocks = 0;  // that it may grow by
  bool has_ample_room = false;
  AtExit hold;
  AtExit claim;

  size_t track = 0;  // the parts of one track are written in turn
  uint32_t zero_blocks = 0;
  std::vector<PackedPiece> pieces;
  std::optional<Error> error;
  DiskId failed_disk{};
};

// A write that lengthens a file needs a commit of the member's journal, which costs more than the write.
// So a small append that enters a new step of the file fills that step, for the next ones to overwrite.
uint32_t zeros_after(const StripePart& part) {
  const uint32_t end = part.stripe.geometry.shard_blocks;
  const uint32_t added = end - part.old_blocks;
  if (!part.has_ample_room || added > kGrowthStepBlocks / 8 ||
      end / kGrowthStepBlocks == part.old_blocks / kGrowthStepBlocks)
    return 0;
  return std::min(kGrowthStepBlocks - 1 - end % kGrowthStepBlocks, part.most_blocks - added);
}

// One call of Depositor::write(). It goes in rounds: place some parts, write them, and record them.
class Depositing {
 public:
  Depositing(const Depositor::Uses& uses, std::deque<Piece> pieces, const Target& target, Lane lane)
      : use_(uses), target_(target), lane_(lane), pieces_(std::move(pieces)) {}

  Deposit run() {
    target_.compression != 0 && !pieces_.empty() ? compress_and_write() : write_pieces();
    return std::move(deposit_);
  }

 private:
  void write_pieces() {
    while (!pieces_.empty()) {
      use_.catalog.require_writable();
      std::vector<StripePart> round = is_hot(target_.kind)                 ? plan_appends()
                                      : target_.kind == StripeKind::kCoded ? plan_coded()
                                                                           : plan_columns();
      write(round);
      for (StripePart& part : round) {
        if (part.error) use_.open_stripes.end_appends(part.stripe.id);
      }
      for (StripePart& part : round) part.error ? put_back(part) : record(part);
    }
  }

  // Files share a frame only if they share a home.
  void compress_and_write() {
    const uint64_t most_framed = use_.members.memory().of(32 * kMiB);
    std::map<DiskId, std::deque<Piece>> plain;
    target_.kind == StripeKind::kColumn ? void(plain = sort_by_home()) : plain[{}].swap(pieces_);
    uint64_t memory = 0;
    for (auto& entry : plain) {
      while (!entry.second.empty()) {
        memory +=
            frame_front(entry.second, pieces_, target_.compression, use_.members.environment().execution);
        if (memory < most_framed) continue;
        write_pieces();
        memory = 0;
      }
    }
    write_pieces();
  }

  StripePart new_stripe(Transaction& txn) {
    // An fsync writes its data and then the catalog. A hard disk that had both would seek between them.
    PlacementHints hints = hints_;
    for (const MemberSpace& space : use_.space(txn).members()) {
      if (lane_ == Lane::kSmallWrite && space.record.replica && space.member->view().identity.rotational)
        hints.busy.insert(space.record.id);
    }
    const StripePlan plan = use_.placer(txn).plan(target_, hints);
    HeldStripe held = use_.open_stripes.hold({plan.stripe.id, target_, use_.members.roster()->epoch,
                                              plan.stripe.hot() ? plan.max_blocks : 0,
                                              lane_ == Lane::kSmallWrite, disks_of(plan.stripe)});
    return {.stripe = plan.stripe, .most_blocks = plan.max_blocks, .hold = std::move(held.hold)};
  }

  StripePart open_stripe(Transaction& txn) {
    Space& space = use_.space(txn);
    while (std::optional<HeldStripe> open = use_.open_stripes.take(
               target_, lane_ == Lane::kSmallWrite, use_.members.roster()->epoch, hints_.busy)) {
      const StripePtr stripe = txn.stripes().find(open->stripe.id);
      uint64_t blocks = stripe ? minus(open->stripe.max_blocks, stripe->geometry.shard_blocks) : 0;
      for (const DiskId disk : open->stripe.disks) {
        const MemberSpace* member = space.find(disk);
        const bool usable = member != nullptr && member->takes_data() && !member->member->stalled() &&
                            !hints_.failed.contains(disk);
        blocks = usable ? std::min(blocks, member->user_room() / kBlockBytes) : 0;
      }
      if (blocks >= kLeastAppendBlocks && stripe->geometry.m == space.parity_for(target_.redundancy)) {
        return {.stripe = *stripe,
                .old_blocks = stripe->geometry.shard_blocks,
                .most_blocks = static_cast<uint32_t>(blocks),
                .hold = std::move(open->hold)};
      }
      use_.open_stripes.end_appends(open->stripe.id);
    }
    return new_stripe(txn);
  }

  // A part is placed with a claim for about so many blocks, and then packed with the lock free.
  void claim(StripePart& part, uint64_t added_blocks) {
    const auto blocks = static_cast<uint32_t>(std::min<uint64_t>(added_blocks, part.most_blocks));
    part.claim =
        use_.claims.claim(disks_of(part.stripe), growth_of(part.old_blocks + blocks, part.old_blocks));
  }

  StripePart plan_coded_stripe() {
    const uint64_t bytes = packed_bytes(pieces_);
    StripePart part = use_.catalog.transact([&](Transaction& txn) {
      StripePart placed = new_stripe(txn);
      Space& space = use_.space(txn);
      placed.has_ample_room = space.available(target_.redundancy) >= space.used_bytes() / kNearlyFullShare;
      claim(placed, blocks_for(bytes / placed.stripe.geometry.k));
      return placed;
    });
    part.pieces =
        pack_coded(pieces_, part.stripe.geometry, part.most_blocks,
                   part.has_ample_room && target_.compression == 0 ? Padding::kAllowed : Padding::kNone);
    claim(part, part.stripe.geometry.shard_blocks);
    return part;
  }

  // The stripes of a round are synced together, so that each member commits its journal once.
  std::vector<StripePart> plan_coded() {
    constexpr size_t kMostStripes = 4;
    std::vector<StripePart> round;
    try {
      do {
        round.push_back(plan_coded_stripe());
      } while (!pieces_.empty() && round.back().has_ample_room && round.size() < kMostStripes);
    } catch (const Error&) {
      if (round.empty()) throw;  // otherwise the next round meets it
    }
    return round;
  }

  // Takes all the pieces.
  std::map<DiskId, std::deque<Piece>> sort_by_home() {
    std::vector<std::pair<InodeId, uint64_t>> files;  // with their bytes
    for (const Piece& piece : pieces_) {
      if (files.empty() || number(files.back().first) != piece.record.inode)
        files.emplace_back(InodeId{piece.record.inode}, 0);
      files.back().second += piece.record.length;
    }
    using Progress = std::pair<size_t, BytesByDisk>;
    const std::vector<DiskId> homes = collect<DiskId>(
        use_.catalog, Progress{}, [&](Transaction& txn, Progress& progress, std::vector<DiskId>& found) {
          const auto [file, bytes] = files[progress.first];
          Space& space = use_.space(txn);
          found.push_back(
              Homes(txn.tables(), space)
                  .place(file, space.parity_for(target_.redundancy), bytes, progress.second, hints_));
          progress.second[found.back()] += bytes;
          return ++progress.first < files.size();
        });
    std::map<DiskId, std::deque<Piece>> by_home;
    size_t file = 0;
    for (Piece& piece : std::exchange(pieces_, {})) {
      if (number(files[file].first) != piece.record.inode) ++file;
      by_home[homes[file]].push_back(std::move(piece));
    }
    return by_home;
  }

  // Columns are as long as they may be, so that most fit any group.
  StripePart plan_column(DiskId home, std::deque<Piece>& pieces) {
    hints_.home = home;
    hints_.bytes = packed_bytes(pieces);
    StripePart part = use_.catalog.transact([&](Transaction& txn) {
      StripePart placed = new_stripe(txn);
      claim(placed, blocks_for(hints_.bytes));
      return placed;
    });
    part.pieces = pack_append(pieces, part.stripe.geometry, part.most_blocks);
    part.track = number(home);
    claim(part, part.stripe.geometry.shard_blocks);
    return part;
  }

  // Each home has a track. One that is running out of room gets only one column in a round.
  std::vector<StripePart> plan_columns() {
    constexpr size_t kMostForAHome = 4;
    std::vector<StripePart> round;
    std::optional<Error> failure;
    for (auto& entry : sort_by_home()) {
      const DiskId home = entry.first;
      const auto has_room = [&](Transaction& txn) {
        const MemberSpace* space = use_.space(txn).find(home);
        return space != nullptr && space->user_room() >= kLeastShardBytes;
      };
      try {
        size_t count = 0;
        do {
          round.push_back(plan_column(home, entry.second));
        } while (!entry.second.empty() && ++count < kMostForAHome && use_.catalog.transact(has_room));
      } catch (const Error& error) {
        failure = error;
      }
      std::ranges::move(entry.second, std::back_inserter(pieces_));
    }
    if (round.empty()) throw Error(failure.value());  // otherwise the next round meets it
    return round;
  }

  StripePart plan_append(uint32_t share_blocks) {
    StripePart part = use_.catalog.transact([&](Transaction& txn) {
      StripePart placed = open_stripe(txn);
      placed.has_ample_room = std::ranges::all_of(placed.stripe.shards, [&](const Shard& shard) {
        const MemberSpace* space = use_.space(txn).find(shard.disk);
        return space != nullptr && space->user_room() >= 16 * kGrowthStepBlocks * kBlockBytes &&
               !space->member->was_full_lately();
      });
      claim(placed, share_blocks);
      return placed;
    });
    part.pieces = pack_append(pieces_, part.stripe.geometry, std::min(part.most_blocks, share_blocks));
    part.zero_blocks = zeros_after(part);
    claim(part, part.stripe.geometry.shard_blocks - part.old_blocks);
    return part;
  }

  // A large write is spread over tracks, each an equal share on disks of its own, so that a burst uses
  // all disks and they end together. A track whose stripe fills goes on in another.
  std::vector<StripePart> plan_appends() {
    constexpr size_t kMostParts = 32;
    constexpr uint64_t kLeastTrackBytes = 2 * kMiB;
    // Small pieces are not split, so a share needs some blocks to spare.
    constexpr uint32_t kSpareBlocks = 32;
    const uint64_t bytes = packed_bytes(pieces_);
    const size_t side_by_side = use_.members.roster()->members.size() / (target_.redundancy + 1);
    const size_t tracks = std::clamp<size_t>(bytes / kLeastTrackBytes, 1, std::max<size_t>(side_by_side, 1));
    std::vector<uint32_t> shares(tracks, blocks_for(bytes / tracks) + kSpareBlocks);
    std::vector<StripePart> round;
    try {
      for (size_t turn = 0; !pieces_.empty() && turn < kMostParts; ++turn) {
        const size_t track = turn % tracks;
        if (shares[track] < kLeastAppendBlocks) continue;
        hints_.busy.clear();
        for (const StripePart& other : round) {
          if (other.track == track) continue;
          for (const Shard& shard : other.stripe.shards) hints_.busy.insert(shard.disk);
        }
        StripePart& part = round.emplace_back(plan_append(shares[track]));
        part.track = track;
        shares[track] -= part.stripe.geometry.shard_blocks - part.old_blocks;
      }
    } catch (const Error&) {
      if (round.empty()) throw;  // otherwise the next round meets it, when the claims of this one have ended
    }
    return round;
  }

  void write(std::vector<StripePart>& parts) {
    // An fsync does not wait for a disk that has stalled, if the data can go elsewhere.
    const bool spare =
        use_.members.roster()->members.size() > target_.redundancy + 1 + use_.members.domains_away();
    const Patience patience =
        spare && lane_ != Lane::kBackground && hints_.failed.empty() ? Patience::kBrief : Patience::kFull;
    std::vector<std::optional<StripeWrite>> writes(parts.size());
    for (size_t i = 0; i < parts.size(); ++i) {
      try {
        writes[i].emplace(use_.members, parts[i].stripe, parts[i].old_blocks, parts[i].zero_blocks,
                          parts[i].pieces, lane_, patience);
        if (!parts[i].stripe.hot() && i + 1 < parts.size()) writes[i]->put_off_sync();
      } catch (const Error& error) {
        parts[i].error = error;
      }
    }
    std::set<size_t> advanced;
    do {
      advanced.clear();
      for (size_t i = 0; i < writes.size(); ++i) {
        if (!advanced.contains(parts[i].track) && writes[i] && writes[i]->advance())
          advanced.insert(parts[i].track);
      }
    } while (!advanced.empty());
    for (size_t i = 0; i < parts.size(); ++i) {
      if (!writes[i]) continue;
      parts[i].error = writes[i]->finish();
      parts[i].failed_disk = writes[i]->failed_disk();
      if (parts[i].error && parts[i].old_blocks == 0) remove_files(parts[i].stripe);
    }
  }

  void remove_files(const Stripe& stripe) const {
    for (uint32_t shard = 0; shard < stripe.shards.size(); ++shard) {
      if (const MemberPtr member = use_.members.find(stripe.shards[shard].disk))
        remove_shards(*member, {{stripe.id, shard}}, lane_);
    }
  }

  void record(StripePart& part) {
    const StripeContents contents = contents_of(part.pieces);
    const auto grow = [&](Stripe& stripe) {
      stripe.geometry = part.stripe.geometry;
      for (Shard& shard : stripe.shards)
        shard.bytes += growth_of(part.stripe.geometry.shard_blocks, part.old_blocks);
    };
    use_.catalog.transact([&](Transaction& txn) {
      if (part.old_blocks == 0) {
        Stripe stripe = part.stripe;
        grow(stripe);
        stripe.compression = target_.compression;
        stripe.has_frames = contents.frames.has_value();
        txn.stripes().add(stripe, contents.frames);
      } else {
        txn.stripes().edit(part.stripe.id, grow);
      }
      txn.on_success([&] { part.claim = {}; });
    });
    deposit_.holds.push_back(std::move(part.hold));
    const uint32_t copies = part.stripe.hot() ? (1U << part.stripe.geometry.width()) - 1 : 0;
    for (const PositionedRun& run : contents.runs)
      deposit_.placed.push_back({run.tag, run.record, part.stripe.id, run.position, copies});
  }

  void put_back(StripePart& part) {
    // Enough for each member to fail as often as it may before it counts as read-only.
    const size_t most_failures = 16 + 4 * use_.members.roster()->members.size();
    if (++failures_ > most_failures)
      throw Error(part.error->code() == ENOSPC ? ENOSPC : EIO, part.error->what());
    hints_.failed.insert(part.failed_disk);
    for (size_t i = part.pieces.size(); i-- > 0;) pieces_.push_front(std::move(part.pieces[i].piece));
  }

  const Depositor::Uses& use_;
  const Target target_;
  const Lane lane_;
  std::deque<Piece> pieces_;
  PlacementHints hints_;
  size_t failures_ = 0;
  Deposit deposit_;
};

}  // namespace

Extent Placed::extent(ObjectId object, Layer layer) const {
  return {object,   layer, static_cast<uint32_t>(record.offset % kObjectBytes), record.length, stripe,
          position, copies};
}

Deposit Depositor::write(std::deque<Piece> pieces, const Target& target, Lane lane) {
  return Depositing(use_, std::move(pieces), target, lane).run();
}

}  // namespace terrace
