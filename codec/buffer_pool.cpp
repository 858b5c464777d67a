#include "codec/buffer_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <new>
#include <utility>
#include <vector>

namespace terrace {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
constexpr size_t kSlabBytes = 8 * kHugePageBytes;
constexpr size_t kBuffersInSlab = kSlabBytes / kPooledBytes;

std::atomic<bool> is_pool_frugal = false;

// Fresh memory that begins at a huge page.
class Mapping {
 public:
  explicit Mapping(size_t size)
      : size_(size),
        mapping_(mmap(nullptr, size + kHugePageBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1,
                      0)) {
    if (mapping_ == MAP_FAILED) throw std::bad_alloc();
    void* start = mapping_;
    size_t space = size + kHugePageBytes;
    start_ = static_cast<uint8_t*>(std::align(kHugePageBytes, size, start, space));
    madvise(start_, size, is_pool_frugal ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
  }
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping() { munmap(mapping_, size_ + kHugePageBytes); }

  uint8_t* start() const { return start_; }
  size_t size() const { return size_; }
  bool holds(const uint8_t* buffer) const {
    return std::less_equal<>()(start_, buffer) && std::less<>()(buffer, start_ + size_);
  }

  bool used = true;  // since the pool last shrank

 private:
  size_t size_;
  void* mapping_;
  uint8_t* start_ = nullptr;
};

struct Slab : Mapping {
  Slab() : Mapping(kSlabBytes) {
    for (size_t i = kBuffersInSlab; i-- > 0;) free.push_back(start() + i * kPooledBytes);
  }
  std::vector<uint8_t*> free;
};

struct Slabs {
  std::mutex mutex;
  std::list<Slab> all;
  std::list<Mapping> large_in_use;
  std::list<Mapping> large_idle;
};

// Never destroyed: a thread that hangs on a disk may hold a buffer past the end of main().
Slabs& slabs() {
  static auto* const kSlabs = new Slabs;
  return *kSlabs;
}

}  // namespace

// From the first slab that has one, so that the later ones fall empty.
uint8_t* take_pooled_buffer() {
  const std::lock_guard lock(slabs().mutex);
  std::list<Slab>& all = slabs().all;
  const auto found = std::ranges::find_if(all, [](const Slab& slab) { return !slab.free.empty(); });
  Slab& slab = found != all.end() ? *found : all.emplace_back();
  slab.used = true;
  uint8_t* const buffer = slab.free.back();
  slab.free.pop_back();
  return buffer;
}

void return_pooled_buffer(uint8_t* buffer) {
  const std::lock_guard lock(slabs().mutex);
  std::ranges::find_if(slabs().all, [&](const Slab& slab) {
    return slab.holds(buffer);
  })->free.push_back(buffer);
}

uint8_t* take_large_buffer(size_t size) {
  std::list<Mapping> unwanted;  // unmapped after the lock is released
  const std::lock_guard lock(slabs().mutex);
  std::list<Mapping>& idle = slabs().large_idle;
  std::list<Mapping>& in_use = slabs().large_in_use;
  const auto fitting = std::ranges::find_if(
      idle, [&](const Mapping& one) { return one.size() >= size && one.size() <= 2 * size; });
  if (fitting != idle.end()) {
    in_use.splice(in_use.end(), idle, fitting);
    return in_use.back().start();
  }
  // Idle ones of other sizes make way, so that keeping them never raises the peak.
  for (size_t freed = 0; freed < size && !idle.empty(); freed += unwanted.back().size())
    unwanted.splice(unwanted.end(), idle, idle.begin());
  // A little more, for the next one that is a little larger.
  return in_use.emplace_back(size + size / 8).start();
}

void return_large_buffer(uint8_t* buffer) {
  std::list<Mapping> unwanted;  // unmapped after the lock is released
  const std::lock_guard lock(slabs().mutex);
  std::list<Mapping>& in_use = slabs().large_in_use;
  std::list<Mapping>& to = is_pool_frugal ? unwanted : slabs().large_idle;
  to.splice(to.end(), in_use, std::ranges::find(in_use, buffer, &Mapping::start));
  to.back().used = true;
}

void make_buffer_pool_frugal(bool is_frugal) { is_pool_frugal = is_frugal; }

void shrink_buffer_pool() {
  const std::lock_guard lock(slabs().mutex);
  slabs().large_idle.remove_if([](Mapping& one) { return !std::exchange(one.used, false); });
  slabs().all.remove_if([](const Slab& slab) { return !slab.used && slab.free.size() == kBuffersInSlab; });
  for (Slab& slab : slabs().all) slab.used = false;
}

}  // namespace terrace
