#include "tiering/policy/landlord.h"

#include <map>
#include <vector>

#include "tests/catch.h"

namespace terrace {
namespace {

struct SortedQueue final : ExpiryQueue {
  std::optional<Lease> pop() override {
    if (leases.empty()) return std::nullopt;
    return leases.extract(leases.begin()).mapped();
  }
  void push(const Lease& lease) override { leases.emplace(lease.expiry, lease); }
  std::multimap<double, Lease> leases;
};

struct Tenancy {
  void admit(uint64_t object, double fetch_cost, uint64_t bytes = 1) {
    const Tenant tenant{.copy_bytes = bytes, .fetch_cost = fetch_cost};
    queue.push({ObjectId{object}, tenant, landlord.expiry(tenant)});
  }
  // 0 if the tier is empty.
  uint64_t evict() { return number(landlord.evict(queue).value_or(Lease{}).object); }
  Landlord landlord;
  SortedQueue queue;
};

TEST_CASE("a term is the cost of leaving for each byte held") {
  Tenant tenant{.copy_bytes = 4, .spare_bytes = 12, .fetch_cost = 2, .destage_cost = 32};
  CHECK(Landlord(10).expiry(tenant) == 10.5);
  tenant.modified = true;
  CHECK(Landlord(10).expiry(tenant) == 12);
  CHECK(Landlord::term({.fetch_cost = 3}) == 3);
}

TEST_CASE("disk time is seeks plus transfer") {
  const DiskCosts costs{.seek_seconds = 1, .bytes_per_second = 100, .coded_overhead = 1.5};
  CHECK(costs.fetch(200) == 3);
  CHECK(costs.destage(200) == 7);
}

TEST_CASE("the object that is cheapest per byte leaves first, and moves the clock") {
  Tenancy tier;
  tier.admit(1, 8, 2);
  tier.admit(2, 8, 8);
  CHECK(tier.evict() == 2);
  CHECK(tier.landlord.clock() == 1);
  tier.admit(3, 3.5);
  CHECK(tier.evict() == 1);
  CHECK(tier.evict() == 3);
  CHECK(tier.evict() == 0);
  CHECK(tier.landlord.clock() == 4.5);
}

TEST_CASE("a hit renews the lease from the time of the hit") {
  Tenancy tier;
  tier.admit(1, 2);
  tier.admit(2, 3);
  tier.admit(3, 4);
  CHECK(tier.evict() == 1);
  tier.landlord.hit(ObjectId{2});
  SECTION("when the lease comes up") {
    CHECK(tier.evict() == 3);
    CHECK(tier.evict() == 2);
    CHECK(tier.landlord.clock() == 5);
  }
  SECTION("unless the object is forgotten") {
    tier.landlord.forget(ObjectId{2});
    CHECK(tier.evict() == 2);
  }
  SECTION("or by whoever takes the hits") { CHECK(tier.landlord.take_hits().at(ObjectId{2}) == 2); }
  CHECK(tier.landlord.pending_hits() == 0);
}

TEST_CASE("the clock never goes back for a lease from before a restart") {
  Tenancy tier;
  tier.admit(1, 2);
  tier.landlord = Landlord(50);
  CHECK(tier.evict() == 1);
  CHECK(tier.landlord.clock() == 50);
}

}  // namespace
}  // namespace terrace
