#include "tests/faults/simulator/user.h"

#include <linux/falloc.h>
#include <sys/stat.h>

#include <algorithm>
#include <utility>

namespace terrace::test {
namespace {

constexpr size_t kMostNames = 14;
constexpr size_t kLongestFile = 160 * kKiB;

}  // namespace

std::optional<std::string> User::pick(bool directory) {
  std::vector<std::string> paths;
  for (const auto& [path, node] : model_.names()) {
    if (directory ? S_ISDIR(node.mode) : S_ISREG(node.mode)) paths.push_back(path);
  }
  return paths.empty() ? std::nullopt : std::optional(paths[random_.below(paths.size())]);
}

std::string User::any_path() { return random_.below(3) == 0 ? "" : pick(random_.below(2) == 0).value_or(""); }

std::string User::new_path() {
  const std::optional<std::string> directory = random_.below(2) == 0 ? pick(true) : std::nullopt;
  return fmt::format("{}n{}", directory ? *directory + "/" : "", ++names_made_);
}

size_t User::any_length() {
  return 1 + random_.below(std::array<size_t, 4>{100, 5000, 30 * kKiB, kLongestFile}.at(random_.below(4)));
}

void User::create(const std::string& path, uint32_t mode) {
  const auto [parent, name] = pool_.split(path);
  const Attributes made = pool_.tree().make(parent, name, {.mode = mode});
  const InodeId inode = made.id;
  pool_.tree().forget(inode, 1);
  ModelNames names = model_.names();
  names[path] = {inode, mode, "", made.created};
  model_.set_names(std::move(names));
  if (S_ISREG(mode)) model_.add_file(inode);
  if (S_ISREG(mode) && random_.below(8) == 0) pool_.tree().expect_cold_writes(inode);
}

// As with O_TMPFILE.
void User::create_and_then_name(const std::string& path) {
  const auto [parent, name] = pool_.split(path);
  const Attributes made = pool_.tree().make_nameless(parent, {.mode = S_IFREG | 0644});
  model_.add_file(made.id);
  // The model has no symbolic links, but `check` verifies their count.
  const Attributes link = pool_.tree().make_nameless(
      parent, {.mode = S_IFLNK | 0777, .target = std::string(kLongLinkBytes + 1, 'x')});
  const std::string bytes = pattern(random_.next(), any_length());
  pool_.tree().write(made.id, Model::base_of(made.id), bytes_of(bytes));
  model_.write(made.id, Model::base_of(made.id), bytes);
  if (random_.below(2) == 0) {
    pool_.tree().sync(made.id);
    model_.acknowledge(made.id);
  }
  pool_.tree().link(made.id, parent, name);
  ModelNames names = model_.names();
  names[path] = {made.id, made.mode, "", made.created};
  model_.set_names(std::move(names));
  pool_.tree().forget(made.id, 2);
  pool_.tree().forget(link.id, 1);
}

void User::set_node(const ModelNode& node) {
  ModelNames names = model_.names();
  for (auto& entry : names) entry.second = entry.second.inode == node.inode ? node : entry.second;
  model_.set_names(std::move(names));
}

void User::set_flags(const std::string& path, uint32_t flags) {
  ModelNode node = model_.names().at(path);
  if (std::exchange(node.flags, flags) == flags) return;
  pool_.tree().change(node.inode, {.flags = flags});
  set_node(node);
}

// As an overlay does.
void User::rename_and_white_out(const std::string& from, const std::string& to) {
  set_flags(from, 0);
  const auto [parent, name] = pool_.split(from);
  const auto [new_parent, new_name] = pool_.split(to);
  pool_.tree().rename(parent, name, new_parent, new_name, RenameMode::kNoReplace, NewNode{.mode = S_IFCHR});
  ModelNames names = model_.names();
  names[to] = names.at(from);
  names[from] = node_of(pool_.tree(), pool_.find(from));
  model_.set_names(std::move(names));
  remove(from);
}

void User::write(const std::string& path, uint64_t offset, size_t length) {
  const InodeId inode = inode_of(path);
  const std::string bytes = (random_.below(2) == 0 ? pattern : prose)(random_.next(), length);
  pool_.tree().write(inode, Model::base_of(inode) + offset, bytes_of(bytes));
  model_.write(inode, Model::base_of(inode) + offset, bytes);
}

void User::copy(ReadableTree& tree, InodeId source, const std::string& bytes, const std::string& path) {
  const InodeId inode = inode_of(path);
  const bool takes_all = random_.below(2) == 0;
  const uint64_t from = takes_all ? 0 : random_.below(bytes.size() + 1);
  const std::string part = bytes.substr(from, takes_all ? kLongestFile : any_length());
  const uint64_t to = takes_all ? 0 : random_.below(model_.file(inode).bytes.size() + 1) % kLongestFile;
  const bool overlaps =
      &tree == &pool_.tree() && source == inode && from < to + part.size() && to < from + part.size();
  if (part.empty() || overlaps) return;
  const uint64_t start = Model::base_of(source) + from;
  model_.begin_write(inode, Model::base_of(inode) + to, part);
  ReadCursor cursor;
  const uint64_t done = pool_.tree().copy(tree, source, {start, start + part.size()}, cursor, inode,
                                          Model::base_of(inode) + to);
  model_.write(inode, Model::base_of(inode) + to, part.substr(0, done));
}

void User::copy_from(ReadableTree& tree, InodeId source, const std::string& bytes) {
  if (const std::optional<std::string> path = pick(false)) copy(tree, source, bytes, *path);
}

void User::rename(const std::string& from, const std::string& to) {
  const bool replaces = model_.names().contains(to);
  set_flags(from, 0);
  if (replaces) set_flags(to, 0);
  const InodeId inode = inode_of(from);
  pool_.rename(from, to);
  if (replaces && inode_of(to) == inode) return;
  ModelNames names;
  for (const auto& [path, node] : model_.names()) {
    const bool moves = path == from || path.starts_with(from + "/");
    if (path != to) names[moves ? to + path.substr(from.size()) : path] = node;
  }
  model_.set_names(std::move(names));
  if (replaces) model_.note_renamed_over(inode);
}

void User::remove(const std::string& path) {
  set_flags(path, 0);
  pool_.remove(path);
  ModelNames names = model_.names();
  names.erase(path);
  model_.set_names(std::move(names));
}

void User::fsync(const std::string& path) {
  pool_.tree().sync(inode_of(path));
  S_ISDIR(model_.names().at(path).mode) ? model_.acknowledge_names() : model_.acknowledge(inode_of(path));
}

void User::sync_all() {
  pool_.sync();
  model_.acknowledge_all();
}

void User::read(const std::string& path) {
  const InodeId inode = inode_of(path);
  if (pool_.read(inode, Model::base_of(inode)) != model_.file(inode).bytes)
    throw Violation(path + " reads wrongly");
}

void User::change_contents(const std::string& path) {
  const InodeId inode = inode_of(path);
  const uint64_t base = Model::base_of(inode);
  const uint64_t used = model_.file(inode).bytes.size();
  const uint64_t at = random_.below(used + 1);
  const uint64_t choice = random_.below(12);
  if (choice < 9)
    return write(path, choice < 4 && used < kLongestFile ? used : at % kLongestFile, any_length());
  if (choice == 9) {
    const uint64_t size = random_.below(3) == 0 ? 0 : base + random_.below(kLongestFile);
    pool_.tree().change(inode, {.size = size});
    return model_.resize(inode, size);
  }
  const size_t length = any_length();
  pool_.tree().allocate(inode,
                        FALLOC_FL_KEEP_SIZE | (choice == 10 ? FALLOC_FL_PUNCH_HOLE : FALLOC_FL_ZERO_RANGE),
                        base + at, length);
  if (at < used) model_.write(inode, base + at, std::string(std::min<uint64_t>(length, used - at), '\0'));
}

void User::change_names(const std::string& path) {
  const uint64_t choice = random_.below(model_.names().size() < kMostNames ? 6 : 3);
  if (choice == 0) return remove(path);
  if (choice <= 2) return rename(path, pick(false).value());
  const std::string fresh = new_path();
  if (choice == 3) return random_.below(3) == 0 ? rename_and_white_out(path, fresh) : rename(path, fresh);
  if (choice == 4) {
    const std::optional<std::string> directory = pick(true);
    if (directory && !fresh.starts_with(*directory + "/")) rename(*directory, fresh);
    return;
  }
  set_flags(path, 0);
  const auto [parent, name] = pool_.split(fresh);
  pool_.tree().forget(pool_.tree().link(inode_of(path), parent, name).id, 1);
  ModelNames names = model_.names();
  names[fresh] = names.at(path);
  model_.set_names(std::move(names));
}

void User::change_attributes(const std::string& path) {
  if (random_.below(4) == 0) return set_flags(path, random_.below(2) == 0 ? kImmutable : kAppendOnly);
  ModelNode node = model_.names().at(path);
  if (random_.below(2) == 0) {
    node.mode = pool_.tree().change(node.inode, {.mode = random_.below(ACCESSPERMS)}).mode;
  } else {
    // Some are long enough to make the catalog grow.
    node.xattr = pattern(random_.next(), 1 + random_.below(random_.below(4) == 0 ? 20000 : 50));
    pool_.tree().set_xattr(node.inode, kModelXattr, node.xattr, XattrMode::kEither);
  }
  set_node(node);
}

void User::act() {
  const std::optional<std::string> file = pick(false);
  const uint64_t choice = random_.below(100);
  if (!file || (choice < 14 && model_.names().size() < kMostNames)) {
    const std::string path = new_path();
    const bool directory = choice < 2 && model_.names().size() < kMostNames / 2;
    if (!directory && random_.below(5) == 0) return create_and_then_name(path);
    create(path, directory ? S_IFDIR | 0755 : S_IFREG | 0644);
    if (!directory) write(path, 0, any_length());
  } else if (choice < 44) {
    change_contents(*file);
  } else if (choice < 55) {
    copy_from(pool_.tree(), inode_of(*file), std::string(model_.file(inode_of(*file)).bytes));
  } else if (choice < 68) {
    change_names(*file);
  } else if (choice < 74) {
    change_attributes(*file);
  } else if (choice < 82) {
    read(*file);
  } else if (choice < 98) {
    fsync(choice < 96 ? *file : pick(true).value_or(*file));
  } else {
    sync_all();
  }
}

}  // namespace terrace::test
