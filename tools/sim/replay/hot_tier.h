// A hot tier as Tavory, Dreizin, Gal and Feder model it: every request brings its whole object in.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "tiering/policy/landlord.h"

namespace terrace::sim {

enum class Residence : uint8_t { kCold, kClean, kModified };

struct Access {
  uint32_t object = 0;      // small numbers: they index an array
  Tenant tenant;            // its sizes and costs, which may grow; `modified` marks a write
  bool overwrites = false;  // a write of all its bytes, which needs no fetch
};

// Decides which hot object is next to be destaged or demoted.
class Eviction {
 public:
  virtual ~Eviction() = default;
  virtual std::unique_ptr<Eviction> clone() const = 0;
  virtual void enter(uint32_t object, const Tenant& tenant, bool after_destage) = 0;
  virtual void hit(uint32_t object) = 0;
  virtual void leave(uint32_t object) = 0;
  // Names an object and lets it leave. There must be one.
  virtual uint32_t evict() = 0;
};

// The daemon's Landlord. Without `renew` it is not told of hits, which is the paper's form.
std::unique_ptr<Eviction> make_landlord(bool renew = true);
std::unique_ptr<Eviction> make_lru();

class HotTier {
 public:
  HotTier(uint64_t capacity, std::unique_ptr<Eviction> eviction);
  // A copy with more room.
  HotTier enlarged(uint64_t capacity) const;

  // An object that cannot fit is read or written in place, at the cost of a fetch or a destage.
  void access(const Access& access);
  void play(std::span<const Access> accesses);

  uint64_t capacity() const { return capacity_; }
  uint64_t hits() const { return hits_; }
  // Of all fetches and destages, including those that the modified objects still owe.
  double cost() const { return cost_; }
  Residence residence(uint32_t object) const;

 private:
  void make_room(uint64_t bytes);

  uint64_t capacity_;
  std::unique_ptr<Eviction> eviction_;
  std::vector<Tenant> tenants_;  // by object; no copy_bytes if it is cold
  uint64_t used_ = 0;
  uint64_t hits_ = 0;
  double cost_ = 0;
};

}  // namespace terrace::sim
