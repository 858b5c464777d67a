#include "tests/faults/simulator/archivist.h"

#include <sys/stat.h>

#include <algorithm>

#include "fs/tree/frozen_tree.h"
#include "tiering/jobs/snapshotter.h"
#include "tiering/pool/policy_admin.h"
#include "tiering/pool/snapshot_space.h"

namespace terrace::test {

Archivist::Image Archivist::present() {
  Image image;
  // A directory comes before what is in it.
  for (const auto& [path, node] : model_.names()) {
    const size_t slash = path.rfind('/');
    if (slash != std::string::npos && !image.names.contains(path.substr(0, slash))) continue;
    if (!get_policy(pool_.pool(), node.inode).own.snapshots.value_or(true)) continue;
    image.names[path] = node;
    if (S_ISREG(node.mode)) image.files[node.inode] = model_.file(node.inode);
  }
  return image;
}

void Archivist::take() {
  const std::string name = fmt::format("s{}", ++taken_);
  Image& image = images_[name] = present();
  pool_.pool().snapshotter().take(name, false);
  image.is_in_doubt = false;
  model_.acknowledge_all();
}

void Archivist::remove_any() {
  const std::vector<Snapshot> all = SnapshotSpace(pool_.catalog()).snapshots();
  if (all.empty()) return;
  const Snapshot& chosen = all[random_.below(all.size())];
  images_.at(chosen.name).is_in_doubt = true;
  pool_.pool().snapshotter().remove({chosen.id});
  images_.erase(chosen.name);
  model_.acknowledge_names();
}

void Archivist::restore_any() {
  const std::vector<Snapshot> all = SnapshotSpace(pool_.catalog()).snapshots();
  if (all.empty()) return;
  const Snapshot& chosen = all[random_.below(all.size())];
  const std::map<InodeId, FileVersion>& files = images_.at(chosen.name).files;
  if (files.empty()) return;
  const auto& [inode, version] =
      *std::next(files.begin(), static_cast<ptrdiff_t>(random_.below(files.size())));
  FrozenTree tree(pool_.pool().file_access(), chosen.id);
  user_.copy_from(tree, inode, version.bytes);
}

void Archivist::act() {
  constexpr size_t kMostAtOnce = 4;
  const uint64_t choice = random_.below(19);
  if (choice >= 16) return restore_any();
  if (choice < 11) return choice < 8 && images_.size() < kMostAtOnce ? take() : remove_any();
  if (choice < 13) return verify();
  if (model_.names().empty()) return;
  const auto named =
      std::next(model_.names().begin(), static_cast<ptrdiff_t>(random_.below(model_.names().size())));
  const std::array<std::optional<bool>, 3> choices = {false, true, std::nullopt};
  PolicyChange change;
  change.snapshots.emplace(choices.at(random_.below(choices.size())));
  set_policy(pool_.pool(), named->second.inode, change);
}

void Archivist::verify(const Snapshot& snapshot) {
  const auto image = images_.find(snapshot.name);
  if (image == images_.end()) throw Violation("the deleted snapshot " + snapshot.name + " is back");
  FrozenTree tree(pool_.pool().file_access(), snapshot.id);
  if (names_in(tree) != image->second.names)
    throw Violation("the names in snapshot " + snapshot.name + " have changed");
  for (const auto& [inode, version] : image->second.files) {
    if (contents_of(tree, inode) != version)
      throw Violation(fmt::format("inode {} in snapshot {} has changed", number(inode), snapshot.name));
  }
}

void Archivist::verify() {
  const SnapshotSpace found(pool_.catalog());
  for (const Snapshot& snapshot : found.snapshots()) verify(snapshot);
  for (const auto& [name, image] : images_) {
    if (!image.is_in_doubt && std::ranges::count(found.snapshots(), name, &Snapshot::name) == 0)
      throw Violation("the snapshot " + name + " is lost");
  }
}

void Archivist::verify_recovered() {
  verify();
  std::map<std::string, Image> settled;
  const SnapshotSpace found(pool_.catalog());
  for (const Snapshot& snapshot : found.snapshots())
    settled.insert(images_.extract(snapshot.name)).position->second.is_in_doubt = false;
  images_ = std::move(settled);
}

}  // namespace terrace::test
