#include "tests/faults/simulator/model.h"

#include <sys/stat.h>

#include <algorithm>

namespace terrace::test {
namespace {

void collect_names(ReadableTree& tree, InodeId directory, const std::string& prefix, ModelNames& names) {
  std::vector<std::pair<std::string, InodeId>> entries;
  tree.list(directory, 2, false, [&](const Listed& listed) {
    entries.emplace_back(prefix + std::string(listed.name), listed.inode);
    return true;
  });
  for (const auto& [path, inode] : entries) {
    const ModelNode& node = names[path] = node_of(tree, inode);
    if (S_ISDIR(node.mode)) collect_names(tree, inode, path + "/", names);
  }
}

}  // namespace

ModelNode node_of(ReadableTree& tree, InodeId inode) {
  const Attributes found = tree.attributes(inode);
  return {inode, found.mode, tree.get_xattr(inode, kModelXattr).value_or(""), found.created, found.flags};
}

ModelNames names_in(ReadableTree& tree) {
  ModelNames names;
  collect_names(tree, kRootInode, "", names);
  return names;
}

FileVersion contents_of(ReadableTree& tree, InodeId inode) {
  return {tree.attributes(inode).size, read_from(tree, inode, Model::base_of(inode))};
}

void Model::set_names(ModelNames names) {
  states_.push_back({std::move(names), states_.back().oldest_version});
}

void Model::note_renamed_over(InodeId inode) {
  const History& history = files_.at(inode);
  states_.back().oldest_version[inode] = history.dropped + history.versions.size() - 1;
}

void Model::write(InodeId inode, uint64_t offset, const std::string& bytes) {
  FileVersion next = file(inode);
  next.size = std::max(next.size, offset + bytes.size());
  next.bytes.resize(next.size - base_of(inode));
  next.bytes.replace(offset - base_of(inode), bytes.size(), bytes);
  files_.at(inode).versions.push_back(std::move(next));
}

void Model::begin_write(InodeId inode, uint64_t offset, const std::string& bytes) {
  FileVersion before = file(inode);
  write(inode, offset, bytes);
  History& history = files_.at(inode);
  history.sizes_passed.add({std::max(before.size, offset), file(inode).size});
  history.versions.push_back(std::move(before));
}

void Model::resize(InodeId inode, uint64_t size) {
  FileVersion next = file(inode);
  next.size = size;
  next.bytes.resize(minus(size, base_of(inode)));
  files_.at(inode).versions.push_back(std::move(next));
}

void Model::acknowledge_names() { states_.erase(states_.begin(), states_.end() - 1); }

void Model::acknowledge(InodeId inode) {
  History& history = files_.at(inode);
  history.dropped += history.versions.size() - 1;
  history.versions.erase(history.versions.begin(), history.versions.end() - 1);
  history.sizes_passed = {};
  acknowledge_names();
}

void Model::acknowledge_all() {
  for (const auto& entry : files_) acknowledge(entry.first);
  acknowledge_names();
}

bool Model::may_hold(InodeId inode, const FileVersion& found, size_t oldest) const {
  const History& history = files_.at(inode);
  const auto versions = std::span(history.versions).subspan(minus(oldest, history.dropped));
  bool size_fits = !history.sizes_passed.spans({found.size, found.size + 1}).empty();
  for (const FileVersion& version : versions) {
    if (version.size == found.size && version.bytes == found.bytes) return true;
    size_fits = size_fits || version.size == found.size;
  }
  for (size_t at = 0; at < found.bytes.size() && size_fits; ++at) {
    const auto has_byte = [&](const FileVersion& version) {
      return at < version.bytes.size() && version.bytes[at] == found.bytes[at];
    };
    if (std::ranges::none_of(versions, has_byte)) return false;
  }
  return size_fits;
}

void Model::verify_live(TestPool& pool) const {
  if (names_in(pool.tree()) != names()) throw Violation("the names are not as they were left");
  for (const auto& [path, node] : names()) {
    if (!S_ISREG(node.mode)) continue;
    const FileVersion found = contents_of(pool.tree(), node.inode);
    if (found.size != file(node.inode).size || found.bytes != file(node.inode).bytes)
      throw Violation(path + " has wrong contents");
  }
}

void Model::verify_recovered(TestPool& pool) {
  const ModelNames found = names_in(pool.tree());
  // The earliest state that fits demands the least.
  const auto state = std::ranges::find(states_, found, &State::names);
  if (state == states_.end())
    throw Violation("the names are in no state that they had since the last acknowledgement");
  std::map<InodeId, History> files;
  for (const auto& [path, node] : found) {
    if (!S_ISREG(node.mode) || files.contains(node.inode)) continue;
    const FileVersion& contents =
        files[node.inode].versions.emplace_back(contents_of(pool.tree(), node.inode));
    const auto oldest = state->oldest_version.find(node.inode);
    if (!may_hold(node.inode, contents, oldest == state->oldest_version.end() ? 0 : oldest->second)) {
      throw Violation(path + " holds what it cannot have held since it was last acknowledged");
    }
  }
  files_ = std::move(files);
  states_ = {State{found}};
}

}  // namespace terrace::test
