#include "tiering/disk/label_files.h"

#include <algorithm>
#include <set>

#include "codec/geometry.h"
#include "tiering/base/error.h"
#include "tiering/base/units.h"

namespace terrace {
namespace {

// Notes in `trouble` why a file that is there cannot be read.
std::optional<std::vector<uint8_t>> load_label_file(Disk& disk, const char* name,
                                                    std::optional<Error>& trouble) {
  for (int tries_left = 2;; --tries_left) {
    try {
      const auto file = disk.open(name, Access::kRead, Caching::kBuffered);
      std::vector<uint8_t> bytes(std::min(file->size(), 4 * kMiB));
      bytes.resize(file->read(0, bytes));
      return bytes;
    } catch (const Error& error) {
      if (is_host_shortage(error.code())) throw;
      if (error.code() == EIO && tries_left != 0) continue;
      if (error.code() != ENOENT) trouble = error;
      return std::nullopt;
    }
  }
}

std::optional<Label> read_label_file(Disk& disk, const char* name, std::optional<Error>& trouble) {
  const auto bytes = load_label_file(disk, name, trouble);
  if (!bytes) return std::nullopt;
  std::optional<Label> label = decode_label(*bytes);
  if (!label) trouble = Error(EUCLEAN, "its label is damaged, or of an unknown format version");
  return label;
}

}  // namespace

uint64_t LabelPair::highest_epoch() const {
  return std::max(label().roster.epoch, proposed ? proposed->roster.epoch : 0);
}

bool LabelPair::took_part_in(const Roster& roster) const {
  if (label().roster.nonce == roster.nonce || (proposed && proposed->roster.nonce == roster.nonce))
    return true;
  // A power cut has torn the settled label during the next epoch. If both epochs name the member's replica,
  // that was in use all along. It may be the only sound one, where another disk has lost the writes of that
  // next epoch.
  const auto names_replica = [self = label().self](const Roster& one) {
    return one.find(self) != nullptr && one.find(self)->replica;
  };
  return !settled && proposed->roster.epoch > roster.epoch && proposed->roster.descends_from(roster) &&
         names_replica(roster) && names_replica(proposed->roster);
}

std::optional<LabelPair> read_labels(Disk& disk) {
  std::optional<Error> trouble;
  LabelPair pair{read_label_file(disk, kProposedLabelFile, trouble),
                 read_label_file(disk, kSettledLabelFile, trouble)};
  if (pair.proposed && pair.settled &&
      (pair.proposed->self != pair.settled->self ||
       pair.proposed->roster.pool != pair.settled->roster.pool)) {
    fail(EUCLEAN, "its two label files are of different members");
  }
  if (pair.proposed || pair.settled) return pair;
  if (trouble) throw Error(*trouble);
  return std::nullopt;
}

bool is_of_another_pool(Disk& disk, uint64_t pool) {
  std::optional<Error> trouble;
  std::set<uint64_t> named;
  for (const char* name : {kProposedLabelFile, kSettledLabelFile}) {
    const auto bytes = load_label_file(disk, name, trouble);
    if (const auto found = bytes ? pool_of_label(*bytes) : std::nullopt) named.insert(*found);
  }
  return !named.empty() && !named.contains(pool);
}

void write_label(Disk& disk, const char* file, const Label& label) {
  std::vector<uint8_t> bytes = encode_label(label);
  // Whole blocks, rewritten in place: a new epoch then needs no free space.
  bytes.resize(divide_up(bytes.size(), kBlockBytes) * kBlockBytes);
  const auto out = disk.open(file, Access::kCreate, Caching::kBuffered);
  out->write(0, bytes);
  out->sync();
  disk.sync_directory("");
}

}  // namespace terrace
