#include "tiering/catalog/demand.h"

#include <vector>

#include "tiering/catalog/stripes.h"

namespace terrace {

BytesByRedundancy stored_by_redundancy(const Ledger& ledger) {
  BytesByRedundancy stored{};
  for (const auto& [key, bytes] : ledger.by_key(Account::kShapePrimaryBytes))
    stored.at(Shape::of(key).redundancy) += bytes;
  return stored;
}

BytesByRedundancy needed_by_redundancy(const Ledger& ledger) {
  BytesByRedundancy needed = stored_by_redundancy(ledger);
  for (const Account saving : {Account::kShapeSharedBytes, Account::kShapeSavedBytes}) {
    for (const auto& [key, bytes] : ledger.by_key(saving)) {
      uint64_t& sum = needed.at(Shape::of(key).redundancy);
      sum = minus(sum, bytes);
    }
  }
  return needed;
}

// An orphan keeps its redundancy when the policy that gave it has gone.
bool Demand::may_ask_for_other_than(uint32_t redundancy) {
  inodes_.write_back();
  return !inodes_.orphans({}, 1).empty() ||
         database_.value<InodeId>(
             "SELECT inode FROM policies WHERE redundancy < ?1 OR redundancy > ?1 LIMIT 1", redundancy);
}

// Most pools need no count: all data follows its policy, and it is plain what the allocations ask for.
bool Demand::take_from_ledger() {
  if (ledger_.get(Account::kQueuedInodes) != 0) return false;
  const uint64_t reserved = ledger_.get(Account::kReservedBytes);
  const uint32_t usual = inodes_.get(kRootInode).policy.redundancy;
  if (reserved != 0 && may_ask_for_other_than(usual)) return false;
  sums_ = {kAllObjects, stored_by_redundancy(ledger_)};
  sums_.reserved_bytes.at(usual) = reserved;
  return true;
}

void Demand::add(uint32_t redundancy, int64_t sign, const Object& object) {
  sums_.data_bytes.at(redundancy) += static_cast<uint64_t>(sign) * object.data_bytes();
  sums_.reserved_bytes.at(redundancy) += static_cast<uint64_t>(sign) * object.reserved_bytes;
}

bool Demand::count_some() {
  if (is_counted()) return false;
  ++version_;
  if (sums_.counted_to == Place{} && take_from_ledger()) return true;
  const std::vector<Object> objects =
      objects_.after(sums_.counted_to.first, sums_.counted_to.second, objects_at_once_);
  for (const Object& object : objects) {
    if (const Inode* file = inodes_.find(object.inode)) add(file->policy.redundancy, 1, object);
  }
  sums_.counted_to =
      objects.size() < objects_at_once_ ? kAllObjects : Place{objects.back().inode, objects.back().part};
  return true;
}

void Demand::note_change(const Inode& file, const Object& before, const Object& after) {
  if (Place{file.id, after.part} > sums_.counted_to) return;
  add(file.policy.redundancy, -1, before);
  add(file.policy.redundancy, 1, after);
}

void Demand::change_redundancy(const Inode& file, uint32_t redundancy) {
  if (file.stored_bytes == 0 || file.policy.redundancy == redundancy || file.id > sums_.counted_to.first)
    return;
  ++version_;
  const bool all_is_data = ledger_.get(Account::kReservedBytes) == 0 && file.id < sums_.counted_to.first;
  const std::vector<Object> objects = all_is_data ? std::vector{Object{.coded_bytes = file.stored_bytes}}
                                                  : objects_.of_file(file.id, 0, objects_at_once_);
  // The file is too large for one transaction, so all is counted again.
  if (!all_is_data && objects.size() == objects_at_once_) {
    sums_ = {};
    return;
  }
  for (const Object& object : objects) {
    if (Place{file.id, object.part} > sums_.counted_to) break;
    add(file.policy.redundancy, -1, object);
    add(redundancy, 1, object);
  }
}

void Demand::undo() {
  if (sums_ != kept_) ++version_;
  sums_ = kept_;
}

}  // namespace terrace
