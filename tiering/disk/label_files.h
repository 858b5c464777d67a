// A member keeps its label twice. A new epoch goes into the first file on every reachable member,
// and only then into the second: so the second holds an epoch that no other roster can also claim,
// and a torn write leaves one file whole.
#pragma once

#include <optional>

#include "tiering/disk/disk.h"
#include "tiering/disk/label.h"

namespace terrace {

inline constexpr char kProposedLabelFile[] = "terrace.label.next";
inline constexpr char kSettledLabelFile[] = "terrace.label";

// At least one of the two is present.
struct LabelPair {
  std::optional<Label> proposed;
  std::optional<Label> settled;

  const Label& label() const { return settled ? *settled : *proposed; }
  uint64_t highest_epoch() const;
  // Whether the member was reachable when `roster` was made.
  bool took_part_in(const Roster& roster) const;
};

// Empty if the directory has no label. Throws EUCLEAN if both files are damaged.
std::optional<LabelPair> read_labels(Disk& disk);
// Whether its label, of whatever format version, names another pool.
bool is_of_another_pool(Disk& disk, uint64_t pool);
// Durable on return.
void write_label(Disk& disk, const char* file, const Label& label);

}  // namespace terrace
