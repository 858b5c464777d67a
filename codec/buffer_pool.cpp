#include "codec/buffer_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <list>
#include <memory>
#include <mutex>
#include <new>
#include <vector>

namespace terrace {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
constexpr size_t kSlabBytes = 8 * kHugePageBytes;
constexpr size_t kBuffersInSlab = kSlabBytes / kPooledBytes;

class Slab {
 public:
  Slab() : mapping_(mmap(nullptr, kMappedBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) {
    if (mapping_ == MAP_FAILED) throw std::bad_alloc();
    void* start = mapping_;
    size_t space = kMappedBytes;
    start_ = static_cast<uint8_t*>(std::align(kHugePageBytes, kSlabBytes, start, space));
    madvise(start_, kSlabBytes, MADV_HUGEPAGE);
    for (size_t i = kBuffersInSlab; i-- > 0;) free.push_back(start_ + i * kPooledBytes);
  }
  Slab(const Slab&) = delete;
  Slab& operator=(const Slab&) = delete;
  ~Slab() { munmap(mapping_, kMappedBytes); }

  bool holds(const uint8_t* buffer) const {
    return std::less_equal<>()(start_, buffer) && std::less<>()(buffer, start_ + kSlabBytes);
  }

  std::vector<uint8_t*> free;
  bool used = false;

 private:
  static constexpr size_t kMappedBytes = kSlabBytes + kHugePageBytes;
  void* mapping_;
  uint8_t* start_ = nullptr;
};

struct Slabs {
  std::mutex mutex;
  std::list<Slab> all;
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

void shrink_buffer_pool() {
  const std::lock_guard lock(slabs().mutex);
  slabs().all.remove_if([](const Slab& slab) { return !slab.used && slab.free.size() == kBuffersInSlab; });
  for (Slab& slab : slabs().all) slab.used = false;
}

}  // namespace terrace
