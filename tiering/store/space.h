// How much room there is, on each member and in the pool. It is Guarded.
//
// A member's free space has three parts. The last is kept for the catalog to grow, move and be
// copied; the one before it lets destage and compaction work on a full pool; users get the rest.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <optional>

#include <vector>

#include "tiering/catalog/tables.h"
#include "tiering/placement/layout.h"
#include "tiering/store/claims.h"
#include "tiering/store/settings.h"
#include "tiering/store/write_buffer.h"

namespace terrace {

constexpr uint64_t kSmallestMemberBytes = 16 * kMiB;
// Every member keeps room for a replica, a salvage copy, and the draft of the next one.
constexpr uint64_t kCatalogCopiesPerMember = 3;

struct MemberSpace {
  MemberRecord record;
  MemberPtr member;
  bool writable = false;
  uint64_t nominal_bytes = 0;   // its limit, or its share of its filesystem
  uint64_t capacity_bytes = 0;  // that, less what other programs' files take
  uint64_t used_bytes = 0;      // by shards and the catalog
  uint64_t hot_bytes = 0;
  uint64_t parity_bytes = 0;  // of whole files
  uint64_t working_reserve = 0;
  uint64_t working_room = 0;  // free, less the catalog's reserve

  uint64_t user_room() const { return minus(working_room, working_reserve); }
  // With the half of the reserve that a member lends for a while.
  uint64_t lent_room() const { return minus(working_room, working_reserve / 2); }
  bool takes_data() const { return writable && !record.draining; }
  bool takes_coded() const { return takes_data() && record.disk_class != DiskClass::kHot; }
};

// The pool's room and the claims on it, all counted in data of one redundancy.
struct Outlook {
  uint64_t room = 0;      // once the hot tier has given way, and stripes are compacted
  uint64_t reserved = 0;  // by `fallocate`
  uint64_t spare = 0;     // the room that this leaves, with its margin
  uint64_t rising = 0;    // what data still needs in order to reach the redundancy of its policy
  uint64_t leeway = 0;    // how far the claims may exceed the room: half the working reserve
  // If not, the policies claim nothing and wait, so that the pool stays usable.
  bool policies_fit = true;

  bool overdrawn() const { return reserved > room || (policies_fit && rising > spare); }
  bool allocations_at_risk() const { return reserved / 2 > room; }
};

// As `df` shows it.
struct FileSpace {
  uint64_t total_bytes = 0;
  uint64_t available_bytes = 0;
};

class Space {
 public:
  Space(const Members& members, Tables& tables, const PageStore& pages, const Claims& claims,
        const WriteBuffer& buffer)
      : members_(members),
        tables_(tables),
        pages_(pages),
        claims_(claims),
        buffer_(buffer),
        settings_(tables.ledger()) {}
  Settings& settings() { return settings_; }

  // Valid until the transaction ends or anything changes.
  const std::vector<MemberSpace>& members();
  const MemberSpace* find(DiskId disk);
  // `room` gives a member's room, or nothing to leave it out.
  Layout layout(const std::function<std::optional<uint64_t>(const MemberSpace&)>& room);

  // The parity that new stripes get: less than `redundancy` only if too few domains can be written.
  uint32_t parity_for(uint32_t redundancy);
  // Whether enough domains take coded stripes for it.
  bool can_code(uint32_t redundancy);
  // What `df` shows: the data that can still be written, once the hot tier has given way, and
  // beside what has been promised.
  uint64_t available(uint32_t redundancy) { return figures(redundancy).available; }
  // How much that would rise, if other programs gave up so many bytes beside the members.
  uint64_t gain_from(uint32_t redundancy, const std::map<DiskId, uint64_t>& freed);
  // What fits right now, with nothing moved first.
  uint64_t mirror_room(uint32_t redundancy) { return figures(redundancy).mirror_room; }
  uint64_t coded_room(uint32_t redundancy) { return figures(redundancy).coded_room; }
  // The same, using the working reserve.
  uint64_t working_room(uint32_t redundancy) { return figures(redundancy).working_room; }
  // What is sure to fit as new columns, with their copies, whichever homes they have. It leaves so much of
  // each working reserve.
  uint64_t column_room(uint32_t redundancy, uint64_t reserve_percent);
  // The same, leaving so much of each member's working reserve.
  uint64_t room_keeping(uint32_t redundancy, uint64_t reserve_percent);

  // Valid as long as members() is. Without a redundancy, for that of the root directory.
  const Outlook& outlook(uint32_t redundancy) { return figures(redundancy).outlook; }
  const Outlook& outlook();
  // What is set aside for a promise of so many bytes.
  static uint64_t with_margin(uint64_t bytes);
  // The further room, counted in data of redundancy `in`, that bytes take once theirs is raised.
  uint64_t cost_of_raising(uint64_t bytes, uint32_t from, uint32_t to, uint32_t in);
  // What coded stripes of full length take beside so much data.
  uint64_t coding_overhead(uint64_t bytes);
  // At most how much data one more extent in the catalog displaces.
  uint64_t row_cost();

  // As set, or by default; and as it is now, shrunk to leave room as the pool fills.
  uint64_t nominal_hot_size();
  uint64_t hot_size();
  // Why so many bytes do not fit the hot tier, and what to do. `verb` is what was asked for them.
  std::string explain_small_hot_tier(uint64_t bytes, std::string_view verb);
  uint64_t hot_used() const;
  uint64_t longest_shard(StripeKind kind);

  // These count what the write buffer holds.
  uint64_t buffered_bytes() const { return buffer_.load().total; }
  FileSpace file_space(uint32_t redundancy);
  FileSpace usual_file_space() { return file_space(usual_redundancy()); }
  // Of users' data and allocations, less what clones and compression save.
  uint64_t used_bytes() const;
  // Whether a change that adds names must first make room.
  bool refuses_names() { return room_keeping(highest_redundancy(), kReserveKeptFromNames) == 0; }
  // Whether work may go on that leaves dead bytes behind, which only compaction gives back.
  bool has_room_to_rewrite(uint32_t redundancy) {
    return room_keeping(redundancy, kReserveKeptFromRewrites) != 0;
  }
  // The data that can be moved before the old places are freed, leaving room for users' writes.
  uint64_t room_to_move(uint32_t redundancy);

  uint32_t highest_redundancy() const { return members_.roster()->redundancy; }
  // What each member sets aside for the catalog.
  uint64_t catalog_room() const;
  // The data that is displaced if the catalog grows by so much.
  uint64_t cost_of_catalog(uint64_t bytes);
  // While there are snapshots, room is set aside for the catalog to grow by so much.
  uint64_t history_reserve() const;

 private:
  struct Figures {
    uint64_t available = 0;
    uint64_t mirror_room = 0;
    uint64_t coded_room = 0;
    uint64_t working_room = 0;
    Outlook outlook;
  };
  // Where the coded shards of draining members will go.
  struct Departures {
    std::map<DiskId, uint64_t> inherited;
    uint64_t elsewhere = 0;
  };
  void refresh();
  // The root directory's as it was last seen, so that no page is read.
  uint32_t usual_redundancy();
  uint64_t history_room() const { return kCatalogCopiesPerMember * history_reserve(); }
  void share_filesystem(const std::vector<MemberSpace*>& sharers, const DiskSpace& space);
  const Figures& figures(uint32_t redundancy);
  Figures calculate(uint32_t redundancy);
  // The data that fits, if each member that takes it has this much room.
  uint64_t usable(uint32_t redundancy, const std::function<uint64_t(const MemberSpace&)>& room);
  // How many bytes of redundancy `in` take the room of one byte of redundancy `of`.
  double weight(uint32_t of, uint32_t in);
  uint64_t winnable(uint32_t redundancy);
  Departures departures() const;
  uint64_t gain_by_vacancies(uint32_t redundancy, const std::function<uint64_t(const MemberSpace&)>& room);
  uint64_t eventual_room(uint32_t redundancy);
  void add_promises(uint32_t redundancy, Outlook& outlook);

  const Members& members_;
  Tables& tables_;
  const PageStore& pages_;
  const Claims& claims_;
  const WriteBuffer& buffer_;
  Settings settings_;
  // What the rest was computed from.
  std::optional<std::array<uint64_t, 6>> versions_;
  bool calculating_ = false;
  std::vector<MemberSpace> spaces_;
  uint32_t slots_ = 0;
  uint32_t writable_domains_ = 0;
  uint32_t coding_domains_ = 0;
  std::array<std::optional<Figures>, kMaxParityShards + 1> figures_;
  BytesByRedundancy yields_{};  // what weight() compares; 0 until it is needed
  std::optional<uint64_t> hot_size_;
  std::optional<uint32_t> usual_redundancy_;
};

}  // namespace terrace
