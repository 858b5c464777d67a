#include <algorithm>
#include <optional>
#include <vector>

#include "tools/sim/replay/hot_tier.h"

namespace terrace::sim {
namespace {

// A heap of leases. A cancelled one stays in it until it comes up or half of them are cancelled.
class MemoryQueue final : public ExpiryQueue {
 public:
  void push(const Lease& lease) override {
    const auto object = static_cast<uint32_t>(number(lease.object));
    if (object >= current_.size()) current_.resize(object + 1);
    current_[object] = {lease.tenant, ++serial_};
    heap_.push_back({lease.expiry, serial_, object});
    std::ranges::push_heap(heap_, kLater);
  }

  std::optional<Lease> pop() override {
    while (!heap_.empty()) {
      std::ranges::pop_heap(heap_, kLater);
      const Entry entry = heap_.back();
      heap_.pop_back();
      if (!is_cancelled(entry))
        return Lease{ObjectId{entry.object}, current_[entry.object].tenant, entry.expiry};
      --cancelled_;
    }
    return std::nullopt;
  }

  void cancel(uint32_t object) {
    current_[object].serial = 0;
    if (++cancelled_ <= heap_.size() / 2) return;
    std::erase_if(heap_, [&](const Entry& entry) { return is_cancelled(entry); });
    std::ranges::make_heap(heap_, kLater);
    cancelled_ = 0;
  }

 private:
  struct Entry {
    double expiry;
    uint64_t serial;
    uint32_t object;
  };
  struct Current {
    Tenant tenant;
    uint64_t serial = 0;
  };
  static constexpr auto kLater = [](const Entry& a, const Entry& b) {
    return a.expiry != b.expiry ? a.expiry > b.expiry : a.serial > b.serial;
  };
  bool is_cancelled(const Entry& entry) const { return current_[entry.object].serial != entry.serial; }

  std::vector<Entry> heap_;
  std::vector<Current> current_;  // by object
  uint64_t serial_ = 0;
  size_t cancelled_ = 0;
};

class LandlordEviction final : public Eviction {
 public:
  explicit LandlordEviction(bool renew) : renew_(renew) {}
  std::unique_ptr<Eviction> clone() const override { return std::make_unique<LandlordEviction>(*this); }

  void enter(uint32_t object, const Tenant& tenant, bool /*after_destage*/) override {
    queue_.push({ObjectId{object}, tenant, landlord_.expiry(tenant)});
  }
  void hit(uint32_t object) override {
    if (renew_) landlord_.hit(ObjectId{object});
  }
  void leave(uint32_t object) override {
    queue_.cancel(object);
    landlord_.forget(ObjectId{object});
  }
  uint32_t evict() override { return static_cast<uint32_t>(number(landlord_.evict(queue_).value().object)); }

 private:
  bool renew_;
  Landlord landlord_;
  MemoryQueue queue_;
};

// A ring through an array: objects are numbered densely, and LruMap's hashing would cost most of a replay.
class LruEviction final : public Eviction {
 public:
  std::unique_ptr<Eviction> clone() const override { return std::make_unique<LruEviction>(*this); }

  // A destage is no use of the object, which therefore stays the oldest.
  void enter(uint32_t object, const Tenant& /*tenant*/, bool after_destage) override {
    if (object + 1 >= ring_.size()) ring_.resize(object + 2);
    link_after(after_destage ? 0 : ring_[0].older, object + 1);
  }
  void hit(uint32_t object) override {
    leave(object);
    link_after(ring_[0].older, object + 1);
  }
  void leave(uint32_t object) override {
    const Link link = ring_[object + 1];
    ring_[link.older].newer = link.newer;
    ring_[link.newer].older = link.older;
  }
  uint32_t evict() override {
    const uint32_t object = ring_[0].newer - 1;
    leave(object);
    return object;
  }

 private:
  struct Link {
    uint32_t older = 0;
    uint32_t newer = 0;
  };
  void link_after(uint32_t older, uint32_t node) {
    ring_[node] = {older, ring_[older].newer};
    ring_[ring_[node].newer].older = node;
    ring_[older].newer = node;
  }

  std::vector<Link> ring_{Link{}};  // by object + 1; node 0 lies between the newest and the oldest
};

}  // namespace

std::unique_ptr<Eviction> make_landlord(bool renew) { return std::make_unique<LandlordEviction>(renew); }
std::unique_ptr<Eviction> make_lru() { return std::make_unique<LruEviction>(); }

}  // namespace terrace::sim
