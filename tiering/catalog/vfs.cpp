#include "tiering/catalog/vfs.h"

#include <sqlite3.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "tiering/base/error.h"
#include "tiering/catalog/sqlite_memory.h"

namespace terrace {

struct Vfs::State {
  sqlite3_vfs vfs{};
  PageStore* pages = nullptr;
  std::string name;
  std::function<PagePtr(uint32_t)> read;
  std::exception_ptr failure;
};

namespace {

struct PagedFile {
  sqlite3_file base;
  Vfs::State* state;
};

Vfs::State& state_of(sqlite3_file* file) { return *reinterpret_cast<PagedFile*>(file)->state; }

int read_paged(sqlite3_file* file, void* to, int size, sqlite3_int64 offset) {
  Vfs::State& state = state_of(file);
  const auto page_number = static_cast<uint32_t>(offset / kPageBytes + 1);
  const auto skip = static_cast<size_t>(offset % kPageBytes);
  if (skip + static_cast<size_t>(size) > kPageBytes) return SQLITE_IOERR_READ;
  if (page_number > state.pages->size_in_pages()) {
    std::memset(to, 0, static_cast<size_t>(size));
    return SQLITE_IOERR_SHORT_READ;
  }
  try {
    std::memcpy(to, &state.read(page_number)->at(skip), static_cast<size_t>(size));
    return SQLITE_OK;
  } catch (...) {
    state.failure = std::current_exception();
  }
  // SQLite would answer an I/O error by rolling the whole transaction back, even from a query.
  return SQLITE_CANTOPEN;
}

int write_paged(sqlite3_file* file, const void* from, int size, sqlite3_int64 offset) {
  if (size != kPageBytes || offset % kPageBytes != 0) return SQLITE_IOERR_WRITE;
  try {
    state_of(file).pages->write(static_cast<uint32_t>(offset / kPageBytes + 1),
                                {static_cast<const uint8_t*>(from), kPageBytes});
    return SQLITE_OK;
  } catch (const std::bad_alloc&) {
    return SQLITE_IOERR_NOMEM;
  }
}

constexpr sqlite3_io_methods kPagedMethods = {
    .iVersion = 1,
    .xClose = [](sqlite3_file*) { return SQLITE_OK; },
    .xRead = read_paged,
    .xWrite = write_paged,
    // The commit takes its length from page 1.
    .xTruncate = [](sqlite3_file*, sqlite3_int64) { return SQLITE_OK; },
    .xSync = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xFileSize =
        [](sqlite3_file* file, sqlite3_int64* size) {
          *size = sqlite3_int64{state_of(file).pages->size_in_pages()} * kPageBytes;
          return SQLITE_OK;
        },
    .xLock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xCheckReservedLock =
        [](sqlite3_file*, int* reserved) {
          *reserved = 0;
          return SQLITE_OK;
        },
    .xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; },
    .xSectorSize = [](sqlite3_file*) { return static_cast<int>(kPageBytes); },
    .xDeviceCharacteristics = [](sqlite3_file*) { return 0; },
};

int open_paged(sqlite3_vfs* vfs, const char* /*name*/, sqlite3_file* file, int flags, int* opened_flags) {
  file->pMethods = nullptr;
  if ((flags & SQLITE_OPEN_MAIN_DB) == 0) return SQLITE_CANTOPEN;
  file->pMethods = &kPagedMethods;
  reinterpret_cast<PagedFile*>(file)->state = static_cast<Vfs::State*>(vfs->pAppData);
  if (opened_flags != nullptr) *opened_flags = flags;
  return SQLITE_OK;
}

}  // namespace

Vfs::Vfs(PageStore& pages, std::function<PagePtr(uint32_t)> read) : state_(std::make_unique<State>()) {
  configure_sqlite_memory();
  state_->read = std::move(read);
  state_->pages = &pages;
  state_->name = fmt::format("terrace-{}", static_cast<const void*>(state_.get()));
  state_->vfs = {
      .iVersion = 1,
      .szOsFile = sizeof(PagedFile),
      .mxPathname = 64,
      .zName = state_->name.c_str(),
      .pAppData = state_.get(),
      .xOpen = open_paged,
      .xDelete = [](sqlite3_vfs*, const char*, int) { return SQLITE_OK; },
      .xAccess =
          [](sqlite3_vfs*, const char*, int, int* found) {
            *found = 0;
            return SQLITE_OK;
          },
      .xFullPathname =
          [](sqlite3_vfs*, const char* name, int size, char* out) {
            sqlite3_snprintf(size, out, "%s", name);
            return SQLITE_OK;
          },
  };
  if (sqlite3_vfs_register(&state_->vfs, 0) != SQLITE_OK) fail(ENOMEM, "cannot start SQLite");
}

Vfs::~Vfs() { sqlite3_vfs_unregister(&state_->vfs); }

const char* Vfs::name() const { return state_->name.c_str(); }

std::exception_ptr Vfs::take_failure() { return std::exchange(state_->failure, nullptr); }

}  // namespace terrace
