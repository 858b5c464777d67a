#include "tiering/disk/volume.h"

#include <utility>

#include "codec/geometry.h"
#include "tiering/base/error.h"
#include "tiering/disk/label_files.h"

namespace terrace {
namespace {

std::string directory_of(const std::string& name) {
  const size_t slash = name.rfind('/');
  return slash == std::string::npos ? "" : name.substr(0, slash);
}

}  // namespace

Volume::Volume(std::shared_ptr<Disk> disk, std::shared_ptr<FileBudget> budget)
    : disk_(std::move(disk)), budget_(std::move(budget)) {
  budget_->join(this, [this] {
    std::vector<std::shared_ptr<File>> idle;
    const MutexLock lock(mutex_);
    for (; files_.size() != 0; files_.erase_oldest()) idle.push_back(std::move(files_.oldest().second.file));
    return idle;
  });
}

Volume::~Volume() { budget_->leave(this); }

std::shared_ptr<File> Volume::open(const std::string& name, Access access, Caching caching) {
  const bool writable = access != Access::kRead;
  {
    const MutexLock lock(mutex_);
    const Cached* cached = files_.find(name);
    if (cached != nullptr && (cached->writable || !writable)) return cached->file;
  }
  auto file = disk_->open(name, access, caching);
  remember(name, {file, writable});
  return file;
}

std::shared_ptr<File> Volume::if_open(const std::string& name) {
  const MutexLock lock(mutex_);
  const Cached* cached = files_.find(name);
  return cached != nullptr ? cached->file : nullptr;
}

std::shared_ptr<File> Volume::create(const std::string& name, Caching caching) {
  check_label();
  make_directories(directory_of(name));
  std::shared_ptr<File> file;
  try {
    file = disk_->open(name, Access::kCreate, caching);
  } catch (const Error& error) {
    if (error.code() != ENOENT) throw;
    // Someone deleted the directory.
    {
      const MutexLock lock(mutex_);
      durable_directories_.clear();
    }
    make_directories(directory_of(name));
    file = disk_->open(name, Access::kCreate, caching);
  }
  remember(name, {file, true});
  return file;
}

void Volume::make_directories(const std::string& directory) {
  {
    const MutexLock lock(mutex_);
    if (directory.empty() || durable_directories_.contains(directory)) return;
  }
  make_directories(directory_of(directory));
  disk_->make_directory(directory);
  sync_name(directory);  // also if it was there: whoever made it may not have got this far
  const MutexLock lock(mutex_);
  durable_directories_.insert(directory);
}

void Volume::sync_name(const std::string& name) { disk_->sync_directory(directory_of(name)); }

void Volume::remove(const std::string& name) {
  disk_->remove(name);
  forget(name);
}

void Volume::rename(const std::string& from, const std::string& to) {
  disk_->rename(from, to);
  forget(from);
  forget(to);
}

// In these two, `closing` outlives the lock, because closing a file can block.
void Volume::forget(const std::string& name) {
  Cached closing;
  const MutexLock lock(mutex_);
  if (Cached* cached = files_.find(name)) closing = std::move(*cached);
  files_.erase(name);
}

void Volume::remember(const std::string& name, Cached cached) {
  const size_t share = budget_->share();
  Cached closing;
  const MutexLock lock(mutex_);
  closing = std::exchange(files_[name], std::move(cached));
  if (files_.size() <= share) return;
  closing = std::move(files_.oldest().second);
  files_.erase_oldest();
}

void Volume::with_room(const std::function<void(bool tight)>& write) {
  try {
    write(false);
  } catch (const Error& error) {
    if (error.code() != ENOSPC && error.code() != EDQUOT) throw;
    remove(kSalvageLogFile);
    remove(kSalvageFile);
    sync_name(kSalvageFile);
    write(true);
  }
}

void Volume::read_label() {
  const AlignedBuffer block(kBlockBytes);
  try {
    disk_->open(kSettledLabelFile, Access::kRead, Caching::kDirect)->read(0, block.bytes());
  } catch (const Error& error) {
    if (is_host_shortage(error.code())) throw;
    disk_->open(kProposedLabelFile, Access::kRead, Caching::kDirect)->read(0, block.bytes());
  }
}

void Volume::check_label() {
  std::shared_ptr<File> label;
  try {
    label = disk_->open(kSettledLabelFile, Access::kRead, Caching::kBuffered);
  } catch (const Error& error) {
    if (is_host_shortage(error.code())) throw;
    label = disk_->open(kProposedLabelFile, Access::kRead, Caching::kBuffered);
  }
  const MutexLock lock(mutex_);
  label_.swap(label);
}

}  // namespace terrace
