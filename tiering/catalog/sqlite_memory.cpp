#include "tiering/catalog/sqlite_memory.h"

#include <sqlite3.h>

#include <array>
#include <mutex>
#include <new>

#include "tiering/base/mutex.h"

namespace terrace {
namespace {

sqlite3_mem_methods plain_memory;

// SQLite keeps a savepoint's journal in chunks of this size, five for each changed page, and frees them when
// the transaction ends. That is more than malloc keeps at hand.
constexpr int kJournalChunkBytes = 1024;

class SpareChunks {
 public:
  void* take() {
    const MutexLock lock(mutex_);
    return count_ == 0 ? nullptr : chunks_[--count_];
  }

  bool keep(void* chunk) {
    const MutexLock lock(mutex_);
    if (count_ == chunks_.size()) return false;
    chunks_[count_++] = chunk;
    return true;
  }

 private:
  Mutex mutex_;
  std::array<void*, 256> chunks_ GUARDED_BY(mutex_){};
  size_t count_ GUARDED_BY(mutex_) = 0;
};

SpareChunks spare_chunks;

// When an allocation fails, SQLite drops all changes that it holds, those of earlier transactions too. So it
// waits for memory just as `new` does.
template <typename Allocate>
void* allocate_patiently(Allocate allocate) {
  void* memory = allocate();
  for (; memory == nullptr && std::get_new_handler() != nullptr; memory = allocate())
    std::get_new_handler()();
  return memory;
}

void* allocate_for_sqlite(int size) {
  if (void* spare = size == kJournalChunkBytes ? spare_chunks.take() : nullptr) return spare;
  return allocate_patiently([&] { return plain_memory.xMalloc(size); });
}

void* resize_for_sqlite(void* old, int size) {
  return allocate_patiently([&] { return plain_memory.xRealloc(old, size); });
}

void free_for_sqlite(void* memory) {
  constexpr int kRounding = 16;
  const int size = plain_memory.xSize(memory);
  const bool is_chunk = size >= kJournalChunkBytes && size <= kJournalChunkBytes + kRounding;
  if (!is_chunk || !spare_chunks.keep(memory)) plain_memory.xFree(memory);
}

}  // namespace

void configure_sqlite_memory() {
  static std::once_flag once;
  std::call_once(once, [] {
    // Counting memory takes a global lock for every allocation.
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    if (sqlite3_config(SQLITE_CONFIG_GETMALLOC, &plain_memory) != SQLITE_OK) return;
    sqlite3_mem_methods ours = plain_memory;
    ours.xMalloc = allocate_for_sqlite;
    ours.xRealloc = resize_for_sqlite;
    ours.xFree = free_for_sqlite;
    sqlite3_config(SQLITE_CONFIG_MALLOC, &ours);
  });
}

}  // namespace terrace
