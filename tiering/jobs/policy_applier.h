// Works off the policy queue: moves each file's data until it follows its policy. Directories come first, so
// that df soon knows what the data will need. Redundancy is raised only with room that nobody else was
// promised. If that is lacking, step() throws ENOSPC.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "tiering/jobs/chore.h"
#include "tiering/jobs/history_spreader.h"
#include "tiering/jobs/policy_spreader.h"
#include "tiering/moves/destager.h"

namespace terrace {

class PolicyApplier final : public Chore {
 public:
  struct Uses {
    const Members& members;
    Catalog& catalog;
    Guarded<Space> space;
    Guarded<HotTier> hot_tier;
    StripeReader& reader;
    ReadPins& pins;
    Committer& committer;
    Mover& mover;
    Destager& destager;
    Activity& activity;
  };
  explicit PolicyApplier(const Uses& uses)
      : use_(uses), spreader_(uses.catalog), history_spreader_(uses.members, uses.catalog) {}
  bool step(Urgency urgency) override;
  std::optional<std::string> obstacle() const override;
  // Gives every inode the policy that it inherits, and moves no data. The caller holds this chore's turn.
  void spread_all();

 private:
  // How far a file has got.
  struct Progress {
    QueuedInode queued;
    Policy policy;
    uint64_t next_part = 0;
    bool stuck = false;
    DiskId home{};  // that its columns are gathered on, if any
  };
  struct Batch {
    uint64_t room = 0;  // that is left for raising redundancy
    uint64_t most_bytes = 0;
    std::map<Tier, std::vector<MoveRange>> ranges;
    std::vector<Victim> to_cool;
    std::vector<ObjectId> to_warm;
    std::map<ObjectId, InodeId> owners;
    uint64_t bytes = 0;
    uint64_t rows = 0;
    // The highest redundancy of the data that it raises, or gives another layout or compression.
    std::optional<uint32_t> rewrites_at;
    bool needs_free_space = false;  // it changes the layout, or decompresses
    bool full() const { return bytes >= most_bytes || rows >= 2048; }
  };
  // What a step goes by.
  struct Situation {
    bool queue_is_empty = false;
    bool pass_has_ended = false;
    std::pair<uint64_t, uint64_t> changes;  // how often inodes have been queued, and the epoch
    std::pair<uint64_t, uint64_t> room;     // the room for raising, and the room needed
    uint64_t batch_bytes = 0;
  };
  Situation look(Transaction& txn);
  bool begin_pass(const Situation& now);
  bool apply_batch(Batch batch, Urgency urgency);
  bool advance_file(Progress& progress, Batch& batch);
  bool needs_other_compression(const Source& source, Compression wanted) const;
  bool plan_object(const Object& object, const Progress& file, Batch& batch);
  std::set<InodeId> carry_out(const Batch& batch);
  bool lower_redundancy();
  bool wait_for_room(Urgency urgency);

  const Uses use_;
  PolicySpreader spreader_;
  HistorySpreader history_spreader_;
  InodeId cursor_{};
  Progress partial_;
  // A pass that leaves files behind is repeated only once one of these two has changed.
  std::pair<uint64_t, uint64_t> changes_at_pass_;
  std::pair<uint64_t, uint64_t> room_at_pass_;
  // The least room that would let this pass raise an object that it has left behind.
  std::optional<uint64_t> room_wanted_;
  bool has_left_files_ = false;  // for another reason than room, and has nothing else to do
  bool has_met_stall_ = false;   // of a file's home, in this pass
  // What other chores had moved and freed when wait_for_room() last saw that change, and the time.
  std::pair<uint64_t, uint64_t> progress_seen_;
  Duration progress_seen_at_{};
};

}  // namespace terrace
