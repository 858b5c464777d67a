// A library for LD_PRELOAD that times how long each mutex is held. It keeps its table in the file that
// $LOCK_PROFILE names, where locks.py reads it while the program runs.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>

namespace {

// Only the holder of the mutex changes its record.
struct Record {
  std::atomic<const void*> mutex;
  const void* last_taker;  // an address in the code
  int64_t holds;
  int64_t held_nanoseconds;
  int64_t taken_at;
};
constexpr size_t kRecords = 1 << 16;

Record* map_table() {
  const char* path = std::getenv("LOCK_PROFILE");
  const int file = path != nullptr ? open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : -1;
  if (file < 0 || ftruncate(file, kRecords * sizeof(Record)) != 0) std::abort();
  void* table = mmap(nullptr, kRecords * sizeof(Record), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (table == MAP_FAILED) std::abort();
  close(file);
  return static_cast<Record*>(table);
}

// Null if the table is too crowded there.
Record* record_of(const void* mutex) {
  constexpr size_t kTries = 16;
  static Record* const kTable = map_table();
  const size_t start = reinterpret_cast<uintptr_t>(mutex) * 0x9e3779b97f4a7c15 >> 48;
  for (size_t i = start; i < start + kTries; ++i) {
    Record& record = kTable[i % kRecords];
    const void* owner = record.mutex;
    if (owner == nullptr && record.mutex.compare_exchange_strong(owner, mutex)) return &record;
    if (owner == mutex) return &record;
  }
  return nullptr;
}

int64_t now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void note_taken(const void* mutex, const void* taker) {
  if (Record* record = record_of(mutex)) {
    record->last_taker = taker;
    record->taken_at = now();
  }
}

void note_released(const void* mutex) {
  const int64_t time = now();
  if (Record* record = record_of(mutex); record != nullptr && record->taken_at != 0) {
    ++record->holds;
    record->held_nanoseconds += time - record->taken_at;
    record->taken_at = 0;
  }
}

template <typename Function>
Function* in_libc(Function* /*ours*/, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

int noting_taken(int result, const void* mutex, const void* taker) {
  if (result == 0) note_taken(mutex, taker);
  return result;
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved ones.
extern "C" {

int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  static const auto kReal = in_libc(pthread_mutex_lock, "pthread_mutex_lock");
  return noting_taken(kReal(mutex), mutex, __builtin_return_address(0));
}

int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept {
  static const auto kReal = in_libc(pthread_mutex_trylock, "pthread_mutex_trylock");
  return noting_taken(kReal(mutex), mutex, __builtin_return_address(0));
}

int pthread_mutex_timedlock(pthread_mutex_t* mutex, const timespec* deadline) noexcept {
  static const auto kReal = in_libc(pthread_mutex_timedlock, "pthread_mutex_timedlock");
  return noting_taken(kReal(mutex, deadline), mutex, __builtin_return_address(0));
}

int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  static const auto kReal = in_libc(pthread_mutex_unlock, "pthread_mutex_unlock");
  note_released(mutex);
  return kReal(mutex);
}

int pthread_cond_wait(pthread_cond_t* condition, pthread_mutex_t* mutex) {
  static const auto kReal = in_libc(pthread_cond_wait, "pthread_cond_wait");
  note_released(mutex);
  return noting_taken(kReal(condition, mutex), mutex, __builtin_return_address(0));
}

int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock,
                           const timespec* deadline) {
  static const auto kReal = in_libc(pthread_cond_clockwait, "pthread_cond_clockwait");
  note_released(mutex);
  const int result = kReal(condition, mutex, clock, deadline);
  note_taken(mutex, __builtin_return_address(0));
  return result;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
