#include "tiering/jobs/sweeper.h"

#include <algorithm>

#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/catalog/slices.h"
#include "tiering/stripe/member_files.h"

namespace terrace {
namespace {

StripeId first_in(uint64_t directory) { return StripeId{directory << kShardDirectoryBits}; }

std::string directory_path(uint64_t directory) { return fmt::format("{}/{:x}", kShardDirectory, directory); }

// Of a hot shard. Throws if the member cannot tell.
bool has_sound_block(Member& member, uint64_t pool, ShardName name, uint32_t block) {
  const auto sound = std::make_shared<bool>();
  const OperationPtr read = member.read(Lane::kBackground, kBlockBytes, [=](Volume& volume) {
    const AlignedBuffer buffer(kBlockBytes);
    const auto file = volume.open(shard_path(name), Access::kRead, Caching::kDirect);
    *sound = file->read(uint64_t{block} * kBlockBytes, buffer.bytes()) == kBlockBytes &&
             block_is_sound({pool, number(name.stripe), 0}, block, buffer.bytes());
  });
  try {
    member.await(read, Patience::kBrief);
  } catch (const Error& error) {
    if (!read->done() || !member.readable() || is_host_trouble(error.code())) throw;
  }
  return *sound;
}

// A directory that a member which is still there cannot list counts as empty, so its shards are verified.
std::vector<std::string> list_for_sweep(Member& member, const std::string& directory) {
  const auto names = std::make_shared<std::vector<std::string>>();
  const OperationPtr listing = member.read(Lane::kBackground, 0, [names, directory](Volume& volume) {
    *names = list_if_there(volume.disk(), directory);
    volume.check_label();  // an empty listing of a disk that has gone means nothing
  });
  try {
    member.await(listing, Patience::kBrief);
  } catch (const Error& error) {
    if (!listing->done() || !member.readable() || is_host_trouble(error.code())) throw;
    log_warning("cannot list {} on {}: {}", quote(directory), quote(member.view().path), error.what());
  }
  return *names;
}

// Where the last bytes that a hot stripe's shard holds end, in the payload. 0 if it holds none.
uint64_t live_end(Catalog& catalog, ShardName name) {
  const auto is_in_shard = [&](const Extent& extent) { return (extent.copies >> name.shard & 1) != 0; };
  std::vector<Extent> last_first = catalog.transact(
      [&](Transaction& txn) { return txn.extents().last_in_stripe(name.stripe, txn.portion()); });
  if (std::ranges::none_of(last_first, is_in_shard))
    std::ranges::reverse(last_first = extents_in(catalog, name.stripe));
  const auto last = std::ranges::find_if(last_first, is_in_shard);
  return last == last_first.end() ? 0 : last->position + last->length;
}

}  // namespace

Sweeper::Sweeper(const Uses& uses, bool may_delete) : use_(uses), may_delete_(may_delete) {
  for (const MemberPtr& member : uses.members.all()) {
    if (!member->readable() || !member->labels()->took_part_in(*uses.members.roster()))
      were_away_.insert(member->id());
  }
}

void Sweeper::begin(const MemberPtr& member) {
  const uint64_t returns = member->returns();
  const std::vector<std::string> shard_directories = list_for_sweep(*member, kShardDirectory);
  const std::vector<std::string> catalog_files = list_for_sweep(*member, kCatalogDirectory);
  if (may_delete_) use_.upkeep.remove_leftovers(member, catalog_files);
  const auto is_salvage_copy = [](const std::string& name) {
    return std::string_view(kSalvageFile).ends_with("/" + name);
  };
  if (std::ranges::none_of(catalog_files, is_salvage_copy) || were_away_.contains(member->id()))
    use_.catalog.transact([&](Transaction& txn) { expire_salvage_copy(txn.ledger(), member->id()); });
  sweep_ = {member, returns};
  for (const std::string& name : shard_directories) {
    const uint64_t directory = std::strtoull(name.c_str(), nullptr, 16);
    if (name == fmt::format("{:x}", directory) && directory < uint64_t{1} << 48)
      sweep_->directories.insert(directory);
  }
}

// Each with a block that must be sound, or 0.
std::map<ShardName, uint32_t> Sweeper::expected_in(uint64_t directory) {
  using Found = std::pair<ShardName, bool>;
  const DiskId disk = sweep_->member->id();
  const bool may_be_old = were_away_.contains(disk) || sweep_->returns > 1;
  const StripeId before{minus(number(first_in(directory)), 1)};
  const std::vector<Found> shards = collect<Found>(
      use_.catalog, before, [&](Transaction& txn, StripeId& cursor, std::vector<Found>& found) {
        const auto some = txn.stripes().shards_on(disk, cursor, std::max<size_t>(txn.portion() / 4, 1));
        for (const auto& [id, shard] : some) {
          if (id >= first_in(directory + 1)) return false;
          // Only a hot shard grows, and so only it can be an older copy of itself. That lacks its last block.
          found.emplace_back(ShardName{id, shard}, may_be_old && txn.stripes().get(id)->hot());
          cursor = id;
        }
        return !some.empty();
      });
  std::map<ShardName, uint32_t> expected;
  for (const auto& [name, suspect] : shards)
    expected[name] = suspect ? blocks_for(live_end(use_.catalog, name)) : 0;
  return expected;
}

// It may have been written since we asked the catalog. An id from the future is not ours to judge.
void Sweeper::discard_if_stray(ShardName name) {
  const DiskId disk = sweep_->member->id();
  const AtExit lock = use_.locks.take({name.stripe});
  use_.catalog.transact([&](Transaction& txn) {
    const StripePtr stripe = txn.stripes().find(name.stripe);
    const bool named =
        stripe && name.shard < stripe->shards.size() && stripe->shards[name.shard].disk == disk;
    if (!named && !use_.open_stripes.is_held(name.stripe) &&
        number(name.stripe) <= txn.ledger().get(Account::kLastStripe))
      use_.discards.remove_later(txn, disk, name);
  });
}

void Sweeper::sweep_directory(uint64_t directory) {
  const MemberPtr member = sweep_->member;
  // What the catalog names now must not be deleted before it has been looked for.
  AtExit pin = use_.pins.pin();
  std::map<ShardName, uint32_t> lacking = expected_in(directory);
  std::vector<ShardName> unexpected;
  const std::string path = directory_path(directory);
  for (const std::string& file : list_for_sweep(*member, path)) {
    const std::optional<ShardName> name = parse_shard_path(fmt::format("{}/{}", path, file));
    if (!name) continue;
    const auto expected = lacking.find(*name);
    if (expected == lacking.end()) {
      unexpected.push_back(*name);
    } else if (expected->second == 0 ||
               has_sound_block(*member, use_.members.pool(), *name, expected->second)) {
      lacking.erase(expected);
    }
  }
  pin = {};

  if (!lacking.empty())
    log_warning("{} shards are missing or cut short on {}", lacking.size(), quote(member->view().path));
  for_each(use_.catalog, lacking, [&](Transaction& txn, const auto& entry) {
    use_.repairer.mark_damaged(txn, entry.first, member->id());
  });
  if (!may_delete_ || unexpected.empty()) return;
  for (const ShardName name : unexpected) discard_if_stray(name);
  use_.discards.release();
}

bool Sweeper::has_swept(const Member& member) const {
  const MutexLock lock(mutex_);
  const auto found = swept_.find(member.id());
  return found != swept_.end() && found->second == member.returns();
}

bool Sweeper::step(Urgency /*urgency*/) {
  if (sweep_ && (!sweep_->member->readable() || sweep_->member->stalled())) sweep_.reset();
  if (!sweep_) {
    const std::vector<MemberPtr> members = use_.members.all();
    const auto next = std::ranges::find_if(members, [&](const MemberPtr& member) {
      return member->readable() && !member->stalled() && !has_swept(*member);
    });
    if (next == members.end()) return false;
    begin(*next);
    return true;
  }
  for (const StripePtr& next :
       stripes_by(use_.catalog, stripes_on(sweep_->member->id()), sweep_->done_through, 1))
    sweep_->directories.insert(number(next->id) >> kShardDirectoryBits);
  if (sweep_->directories.empty()) {
    const MutexLock lock(mutex_);
    swept_[sweep_->member->id()] = sweep_->returns;
    sweep_.reset();
    return true;
  }
  const uint64_t directory = *sweep_->directories.begin();
  sweep_directory(directory);
  sweep_->directories.erase(directory);
  sweep_->done_through = StripeId{number(first_in(directory + 1)) - 1};
  return true;
}

}  // namespace terrace
