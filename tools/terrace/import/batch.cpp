#include "tools/terrace/import/batch.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/statfs.h>

#include <csignal>
#include <cstdio>
#include <tuple>
#include <utility>

#include "fs/tree/ioctls.h"
#include "tiering/base/text.h"
#include "tools/terrace/import/survey.h"

namespace terrace::cli {
namespace {

auto version_of(const struct stat& file) {
  return std::tuple(file.st_size, file.st_mtim.tv_sec, file.st_mtim.tv_nsec);
}

bool is_same_file(const std::optional<struct stat>& found, const struct stat& known) {
  return found && found->st_dev == known.st_dev && found->st_ino == known.st_ino &&
         version_of(*found) == version_of(known);
}

void require_unchanged(const Place& place, const struct stat& known) {
  const std::optional<struct stat> found = place.status();
  if (!is_same_file(found, known) || found->st_ctim.tv_sec != known.st_ctim.tv_sec ||
      found->st_ctim.tv_nsec != known.st_ctim.tv_nsec)
    fail(EBUSY, "it has changed while it was copied");
}

// A lease is refused while a program has the file open for writing, and holds off any that would open it so.
Descriptor hold_still(const Place& place, const struct stat& known) {
  Descriptor file = S_ISREG(known.st_mode) ? open_to_read(place) : Descriptor();
  struct statfs where {};
  // Over a network it is refused for other reasons too.
  const bool is_local = file && fstatfs(file.get(), &where) == 0 && where.f_type != NFS_SUPER_MAGIC &&
                        where.f_type != SMB2_SUPER_MAGIC && where.f_type != CIFS_SUPER_MAGIC;
  if (is_local && fcntl(file.get(), F_SETLEASE, F_RDLCK) == 0) {
    fcntl(file.get(), F_SETSIG, SIGIO);  // which marks it as leased
  } else if (is_local && errno == EAGAIN) {
    fail(EBUSY, "a program has it open for writing");
  }
  require_unchanged(place, known);
  return file;
}

// A program that is waiting to write to the file breaks the lease.
void require_unbroken(const Descriptor& lease) {
  const bool was_given = lease && fcntl(lease.get(), F_GETSIG) == SIGIO;
  if (was_given && fcntl(lease.get(), F_GETLEASE) != F_RDLCK)
    fail(EBUSY, "a program has it open for writing");
}

}  // namespace

ImportBatch::~ImportBatch() {
  for (Item& item : items_) drop_draft(item);
}

uint64_t ImportBatch::bytes_from(size_t source) const {
  const auto found = bytes_from_.find(source);
  return found != bytes_from_.end() ? found->second : 0;
}

void ImportBatch::drop_draft(Item& item) {
  try {
    if (!std::exchange(item.is_draft, false)) return;
    const HeldPlace draft = work_.destination.at(item.copy);
    unlinkat(draft.directory, draft.name.c_str(), 0);
  } catch (const Error&) {
    return;  // the next import clears it away
  }
}

// Throws if anything else has one of its names. Nothing in the pool is ever replaced.
bool ImportBatch::find_earlier_copy(Item& item) {
  for (const SourceName& name : item.names) {
    const std::optional<struct stat> present = work_.present(name.path);
    if (!present || (!item.copy.empty() && present->st_ino == item.copied.st_ino)) continue;
    const HeldPlace from = work_.original(name);
    const HeldPlace to = work_.destination.at(name.path);
    if (!item.copy.empty() || version_of(*present) != version_of(item.original) ||
        !has_attributes(from, {item.original}, to))
      fail(EEXIST, "another file is at {}. Rename one of them", quote(to.path));
    item.copy = name.path;
    item.copied = *present;
  }
  return !item.copy.empty();
}

void ImportBatch::make_draft(Item& item) {
  const SourceName& name = item.names.front();
  const HeldPlace from = work_.original(name);
  item.copy = work_.draft_of(name);
  item.is_draft = true;
  HeldPlace draft = work_.destination.at(item.copy);
  draft.path = work_.destination.path_of(name.path);
  if (const std::optional<struct stat> earlier = work_.present(item.copy)) {
    item.copied = *earlier;
    if (earlier->st_nlink == 1 && version_of(*earlier) == version_of(item.original) &&
        has_attributes(from, {item.original}, draft) && has_contents(from, {item.original}, draft))
      return;
    unlinkat(draft.directory, draft.name.c_str(), 0);
  }
  bool has_begun = false;
  copy_node(from, {item.original}, draft, [&](const Descriptor& copy, uint64_t offset) {
    // A stay in the hot tier would write it twice more.
    if (!std::exchange(has_begun, true)) ioctl(copy.get(), kExpectColdWritesIoctl);
    work_.meter.show(
        std::min(tally_.passed_bytes + std::min(offset, data_bytes_of(item.original)), total_bytes_),
        total_bytes_);
  });
  copy_attributes(from, {item.original}, draft);
  if (!has_attributes(from, {item.original}, draft)) {
    require_unchanged(from, item.original);
    fail(EPERM, "its owner or mode cannot be kept. Import as root");
  }
  item.copied = work_.present(item.copy).value();
}

void ImportBatch::add(const SourceFile& file, bool is_duplicate) {
  Item item{file, is_duplicate};
  try {
    const std::optional<struct stat> original = work_.original(file.front()).status();
    if (!original) return file.size() > 1 ? add({file.begin() + 1, file.end()}, is_duplicate) : void();
    item.original = *original;
    // Since the survey a name may have gone, or been given to another file.
    std::erase_if(item.names, [&](const SourceName& name) {
      return name != file.front() && !is_same_file(work_.sources[name.source].find(name.path), *original);
    });
    if (work_.moves) {
      require_no_flags(work_.original(file.front()), item.original);
      hold_still(work_.original(file.front()), item.original);
    }
    if (!find_earlier_copy(item)) make_draft(item);
    bytes_ += data_bytes_of(item.original);
    bytes_from_[file.front().source] += static_cast<uint64_t>(item.original.st_blocks) * 512;
    items_.push_back(item);
  } catch (const Error& error) {
    drop_draft(item);
    if (ends_import(error) || error.code() == EROFS) throw;
    for (const SourceName& name : item.names) work_.leave(name, error.what());
  }
  tally_.passed_bytes += data_bytes_of(item.original);
  work_.meter.show(std::min(tally_.passed_bytes, total_bytes_), total_bytes_);
}

void ImportBatch::compare(const Item& item) {
  const HeldPlace from = work_.original(item.names.front());
  // A write through a mapping may change no time, so no writer may be there from the first byte to the last.
  const Descriptor lease = work_.moves ? hold_still(from, item.original) : Descriptor();
  const bool is_known_by_time = !work_.moves && !item.is_duplicate && S_ISREG(item.original.st_mode);
  const bool is_same =
      is_known_by_time || has_contents(from, {item.original}, work_.destination.at(item.copy));
  require_unbroken(lease);
  require_unchanged(from, item.original);
  if (!is_same && item.is_draft) fail(EIO, "it does not read back the same as its copy");
  if (!is_same)
    fail(EEXIST, "another file is at {}. Rename one of them", quote(work_.destination.path_of(item.copy)));
}

void ImportBatch::give_names(Item& item) {
  for (const SourceName& name : item.names) {
    if (const std::optional<struct stat> present = work_.present(name.path);
        present && present->st_ino == item.copied.st_ino)
      continue;
    const HeldPlace copy = work_.destination.at(item.copy);
    const HeldPlace to = work_.destination.at(name.path);
    const int result =
        item.is_draft
            ? renameat2(copy.directory, copy.name.c_str(), to.directory, to.name.c_str(), RENAME_NOREPLACE)
            : linkat(copy.directory, copy.name.c_str(), to.directory, to.name.c_str(), 0);
    if (result != 0) fail_errno("make", to.path);
    if (std::exchange(item.is_draft, false)) item.copy = name.path;
  }
}

void ImportBatch::remove_original(const Item& item) {
  const Descriptor lease = hold_still(work_.original(item.names.front()), item.original);
  for (const SourceName& name : item.names) {
    if (!is_same_file(work_.present(name.path), item.copied))
      fail(EBUSY, "its copy has been changed or moved meanwhile");
  }
  for (const SourceName& name : item.names) {
    const HeldPlace place = work_.original(name);
    require_unbroken(lease);
    if (!is_same_file(place.status(), item.original)) fail(EBUSY, "it has changed while it was copied");
    if (unlinkat(place.directory, place.name.c_str(), 0) != 0)
      fail(errno, "it is in the pool, but cannot be deleted here: {}", errno_text(errno));
  }
}

template <typename Step>
void ImportBatch::for_each_item(Step step) {
  for (Item& item : items_) {
    try {
      step(item);
    } catch (const Error& error) {
      if (ends_import(error)) throw;
      drop_draft(item);
      for (const SourceName& name : std::exchange(item.names, {})) work_.leave(name, error.what());
    }
  }
  std::erase_if(items_, [](const Item& item) { return item.names.empty(); });
}

void ImportBatch::finish() {
  if (!items_.empty()) work_.sync();
  if (!items_.empty() && work_.moves) {
    std::string inodes;
    for (const Item& item : items_) inodes += fmt::format("{} ", item.copied.st_ino);
    work_.client.call({"import-read-back", {{"inodes", inodes}}});
  }
  for_each_item([&](Item& item) {
    compare(item);
    give_names(item);
  });
  if (!items_.empty() && work_.moves) {
    work_.sync();
    // Comparing takes long, and would not notice that a disk has gone.
    work_.require_protection();
    for_each_item([&](const Item& item) { remove_original(item); });
    // Filesystems give the room to others only once the deletions are durable.
    for (const auto& entry : bytes_from_) syncfs(work_.sources[entry.first].descriptor().get());
  }
  for (const Item& item : std::exchange(items_, {})) {
    tally_.files += item.names.size();
    tally_.bytes += data_bytes_of(item.original);
  }
  bytes_ = 0;
  bytes_from_.clear();
}

}  // namespace terrace::cli
