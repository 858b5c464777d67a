// The columns and groups tables: which column sits in which parity group, and indexes for finding work among
// them. The StripeTable keeps them.
#pragma once

#include <optional>
#include <vector>

#include "tiering/catalog/database.h"
#include "tiering/catalog/stripe.h"

namespace terrace {

// A set of disks, as one bit each. Two disks may share a bit, which only hides some vacancies.
using DiskMask = uint64_t;
constexpr DiskMask mask_of(DiskId disk) { return DiskMask{1} << (number(disk) % 62); }

// A group that has room for another column.
struct Vacancy {
  StripeId group{};
  DiskMask disks = 0;
  uint32_t blocks = 0;
};

class GroupTable {
 public:
  static const char* const kSchema;
  explicit GroupTable(Database& database) : database_(database) {}

  // These two list in order of id: the columns that wait to join a group, and the groups with a dead column.
  std::vector<StripeId> lone_columns(StripeId after, size_t limit);
  std::vector<StripeId> with_dead_columns(StripeId after, size_t limit);
  // One step of a search for groups with none of the `avoided` disks. It looks at those of one set of disks,
  // and adds the two whose lengths are next to `blocks`. Begin with 0. Returns where to go on, or nothing.
  std::optional<DiskMask> find_vacancies(uint32_t m, DiskMask avoided, uint32_t blocks, DiskMask from,
                                         std::vector<Vacancy>& found);

  StripeId group_of(StripeId column);
  // In order of id, and without their lengths.
  std::vector<Seat> seats_in(StripeId group);
  void add_lone(StripeId column);
  void seat(const Seat& seat, StripeId group);
  void remove_column(StripeId column);
  // `old` is null for a new one.
  void save_group(const Stripe& group, const Stripe* old);
  void remove_group(StripeId group);

 private:
  Database& database_;
};

}  // namespace terrace
