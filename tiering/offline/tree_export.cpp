#include "tiering/offline/tree_export.h"

#include <sys/stat.h>

#include <deque>
#include <unordered_map>

#include "tiering/base/text.h"

namespace terrace {
namespace {

class InodeSet {
 public:
  bool contains(InodeId id) const {
    const auto found = words_.find(number(id) / 64);
    return found != words_.end() && (found->second >> (number(id) % 64) & 1) != 0;
  }
  void insert(InodeId id) { words_[number(id) / 64] |= uint64_t{1} << (number(id) % 64); }

 private:
  std::unordered_map<uint64_t, uint64_t> words_;
};

class TreeExport {
 public:
  explicit TreeExport(const ExportParts& parts) : parts_(parts), nodes_(parts) {}

  void run() {
    if (parts_.catalog != nullptr) {
      seen_.insert(kRootInode);
      levels_.push_back({{.id = kRootInode}});
      walk();
    }
    parts_.tree != nullptr&& parts_.tree->snapshot() ? copy_cut_off() : copy_nameless();
    if (!lost_and_found_.empty()) parts_.out.leave();
    for (const std::string& key : parts_.out.release_links())
      tell(ShortfallKind::kAttributes, "inode " + key, "has several names, and lacks its chattr flags");
    if (parts_.catalog == nullptr) return;
    attempt(".", [&] {
      if (parts_.tree->leaves_out(kRootInode)) return;
      const Inode root = parts_.tree->inode(kRootInode);
      if (!S_ISDIR(root.mode)) fail(ENOTDIR, "the catalog's root is no directory");
      nodes_.set_attributes({kRootInode, ".", "."}, root);
    });
  }

 private:
  // A directory that is being copied. A stack of them, since a tree may be deeper than ours.
  struct Level {
    Inode inode;
    std::string name;        // empty for the root
    size_t path_length = 0;  // of path_ before it was entered
    uint64_t cookie = 0;
    std::deque<Entry> entries;
  };

  void tell(ShortfallKind kind, const std::string& path, const std::string& what) const {
    parts_.listener.shortfall({kind, path, what});
  }

  template <typename Work>
  void attempt(const std::string& path, Work work) {
    try {
      work();
    } catch (const Error& error) {
      if (ends_export(error))
        fail(error.code(), "the export stopped at {}: {}. Export again, to a directory with more room",
             quote(path), error.what());
      tell(ShortfallKind::kFailed, path, error.what());
    }
  }

  std::string here() const { return path_.empty() ? "." : path_.substr(0, path_.size() - 1); }

  void copy_entry(const Entry& entry) {
    ExportName at{entry.parent, entry.name, path_ + entry.name};
    const Inode inode = parts_.tree->inode(entry.inode);
    if (S_ISDIR(inode.mode) && seen_.contains(inode.id)) fail(ELOOP, "is a second name for a directory");
    const bool gives_way = entry.parent == kRootInode && entry.name == kLostAndFound && S_ISDIR(inode.mode);
    if (!is_plain_name(at.name) || (!gives_way && parts_.out.has(at.name))) {
      at.name = nodes_.marked(entry.parent, fmt::format("inode-{}", number(inode.id)), kRenamedMark);
      tell(ShortfallKind::kNameless, at.path,
           fmt::format("cannot have this name, and is {}", quote(at.name)));
    }
    if (S_ISDIR(inode.mode)) {
      parts_.out.enter(at.name);
      levels_.push_back({inode, at.name, path_.size()});
      path_ = at.path + "/";
    } else {
      nodes_.copy(at, inode);
    }
    seen_.insert(inode.id);
  }

  void walk() {
    while (!levels_.empty()) {
      Level& level = levels_.back();
      if (level.entries.empty()) {
        attempt(here(), [&] {
          for (Entry& entry : parts_.tree->list(level.inode.id, level.cookie)) {
            if (entry.cookie > level.cookie) level.entries.push_back(std::move(entry));
          }
        });
      }
      if (level.entries.empty()) {
        finish_directory();
        continue;
      }
      const Entry entry = std::move(level.entries.front());
      level.entries.pop_front();
      level.cookie = entry.cookie;
      attempt(path_ + entry.name, [&] { copy_entry(entry); });
    }
  }

  void finish_directory() {
    const Level level = std::move(levels_.back());
    levels_.pop_back();
    if (level.name.empty()) return;
    parts_.out.leave();
    nodes_.set_attributes({{}, level.name, here()}, level.inode);
    path_.resize(level.path_length);
    ++parts_.report.files;
  }

  // From the first call on, lost+found is the current directory.
  ExportName in_lost_and_found(InodeId inode) {
    if (lost_and_found_.empty()) {
      const std::string name = nodes_.marked(kRootInode, kLostAndFound, "");
      parts_.out.enter(name);
      lost_and_found_ = name;
      path_ = name + "/";
    }
    const std::string name = fmt::format("inode-{}", number(inode));
    return {{}, name, path_ + name};
  }

  // Directories go first, so that what is in them keeps its name.
  void copy_unreached(bool directories) {
    for (Rows rows = parts_.catalog->database().query(
             "SELECT id FROM inodes WHERE links != 0 AND origin = 0 AND (mode >> 12 = 4) = ?", directories);
         rows.next();) {
      const auto id = rows.get<InodeId>();
      if (seen_.contains(id)) continue;
      const ExportName at = in_lost_and_found(id);
      tell(ShortfallKind::kNameless, at.path, "has lost its name");
      attempt(at.path, [&] { copy_entry({.name = at.name, .inode = id}); });
      walk();
    }
  }

  // A snapshot may hold what lies in a directory that it leaves out. It has no path to that.
  void copy_cut_off() {
    const ExportedTree& tree = *parts_.tree;
    const auto copy_all = [&](bool directories) {
      for (Rows rows = parts_.catalog->database().query(
               "SELECT id FROM inodes WHERE born < ?1 AND snapshots AND (mode >> 12 = 4) = ?2 UNION ALL "
               "SELECT id FROM old_inodes WHERE born < ?1 AND died >= ?1 AND (mode >> 12 = 4) = ?2",
               *tree.snapshot(), directories);
           rows.next();) {
        const auto id = rows.get<InodeId>();
        if (seen_.contains(id) || tree.leaves_out(id)) continue;
        if (directories && !tree.leaves_out(tree.inode(id).parent)) continue;
        const ExportName at = in_lost_and_found(id);
        parts_.listener.note(
            fmt::format("{} lay in a directory that the snapshot leaves out", quote(at.path)));
        attempt(at.path, [&] { copy_entry({.name = at.name, .inode = id}); });
        walk();
      }
    };
    for (const bool directories : {true, false}) attempt(".", [&] { copy_all(directories); });
  }

  // What is known of a file that the tree does not lead to, unless it was deleted. An older inode that the
  // catalog lacks was, unless the catalog cannot be read there. One with no links that is still being written
  // may have been made by O_TMPFILE, and named since.
  std::optional<Inode> as_uncataloged(InodeId id) {
    if (parts_.catalog == nullptr || number(id) > parts_.catalog->ledger().get(Account::kLastInode))
      return Inode{.id = id};
    try {
      const Inode* found = parts_.catalog->inodes().find(id);
      if (found == nullptr || found->links != 0) return std::nullopt;
      const Inode row = *found;
      return nodes_.has_changed(row) ? std::optional(row) : std::nullopt;
    } catch (const Error&) {
      return Inode{.id = id};
    }
  }

  void copy_uncataloged() {
    for (const auto& entry : parts_.index.records()) {
      const std::optional<Inode> inode =
          seen_.contains(entry.first) ? std::nullopt : as_uncataloged(entry.first);
      if (!inode) continue;
      const ExportName at = in_lost_and_found(entry.first);
      attempt(at.path, [&] { nodes_.piece_together(at, *inode); });
    }
  }

  void copy_nameless() {
    for (const bool directories : {true, false}) {
      if (parts_.catalog != nullptr) attempt(".", [&] { copy_unreached(directories); });
    }
    copy_uncataloged();
  }

  ExportParts parts_;
  NodeExport nodes_;
  std::vector<Level> levels_;
  std::string path_;  // of the current directory, with a slash at its end
  std::string lost_and_found_;
  InodeSet seen_;
};

}  // namespace

void export_tree(const ExportParts& parts) { TreeExport(parts).run(); }

}  // namespace terrace
