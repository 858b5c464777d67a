// M-Landlord (Tavory, Dreizin, Gal and Feder), with expiries that a hit renews.
//
// Each hot object has an expiry on a virtual clock. The object that expires first leaves: a clean
// one is demoted; a modified one is destaged, and stays as a clean one with a new expiry.
#pragma once

#include <cstdint>
#include <optional>
#include <unordered_map>

#include "tiering/base/ids.h"

namespace terrace {

// What moving an object costs, in seconds of disk time.
struct DiskCosts {
  double seek_seconds = 0.008;
  double bytes_per_second = 150e6;
  double coded_overhead = 1.2;  // (k + m) / k of the cold tier

  double fetch(uint64_t bytes) const;
  double destage(uint64_t bytes) const;
};

// An object in the hot tier.
struct Tenant {
  uint64_t copy_bytes = 0;   // the paper's |R|: one copy
  uint64_t spare_bytes = 0;  // |W|: the other copies
  bool modified = false;
  double fetch_cost = 0;    // fR
  double destage_cost = 0;  // fW
};

struct Lease {
  ObjectId object{};
  Tenant tenant;
  double expiry = 0;
};

// The hot objects in order of expiry. The daemon keeps it in the catalog, not in memory.
class ExpiryQueue {
 public:
  virtual ~ExpiryQueue() = default;
  // Takes the lease that expires first.
  virtual std::optional<Lease> pop() = 0;
  // Puts a popped lease back, with a later expiry.
  virtual void push(const Lease& lease) = 0;
};

class Landlord {
 public:
  explicit Landlord(double clock = 0) : clock_(clock) {}
  double clock() const { return clock_; }

  // The expiry of an object that enters the tier, is written, or has just been destaged.
  double expiry(const Tenant& tenant) const { return clock_ + term(tenant); }
  // Moves the clock by next to nothing, so that of objects with equal terms the one that was used
  // longest ago expires first.
  void tick() { clock_ += (clock_ + 1e-6) * 0x1p-51; }
  // Notes a hit, in O(1). The lease is renewed only when it comes up.
  void hit(ObjectId object) { hits_[object] = clock_; }
  void forget(ObjectId object) { hits_.erase(object); }
  // Pops the next object to destage (if modified) or demote, and moves the clock to its expiry.
  std::optional<Lease> evict(ExpiryQueue& queue);

  // Hits that no lease reflects yet, each with the clock at its time. Whoever takes them stores
  // clock + term() as the expiry, which bounds their memory and keeps them over a restart.
  size_t pending_hits() const { return hits_.size(); }
  std::unordered_map<ObjectId, double> take_hits();
  static double term(const Tenant& tenant);

 private:
  double clock_;
  std::unordered_map<ObjectId, double> hits_;
};

}  // namespace terrace
