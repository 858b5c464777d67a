// Where the parity of whole files goes: to the largest failure domains. It then never has to be larger than
// the fullest home, so that whole files fill a pool as far as stripes do.
#pragma once

#include <functional>
#include <vector>

#include "tiering/store/space.h"

namespace terrace {

// The slots of the domains that are meant for so much parity, among those that take coded data now.
std::vector<uint32_t> parity_domains(Space& space, uint32_t parity);

struct ParityWish {
  uint32_t parity = 0;
  uint32_t count = 0;           // of the members that are wanted
  std::vector<uint32_t> taken;  // the slots of the rest of the group
  std::vector<DiskId> current;  // these come next after the parity domains
};
using ParityFilter = std::function<bool(const MemberSpace&)>;

// Members in different domains, each with its working room. Fewer than wanted if too few pass the filter.
std::vector<Site> place_parity(Space& space, ParityWish wish, const ParityFilter& fits);

// Parity goes to a home while its own disks are full. Room that those gain later is of use only if it
// returns. These are the homes that have some, if a disk that is meant for it has room.
std::vector<DiskId> homes_with_parity(Space& space);
// Whether the stripe is a group with parity on that home, for which such a disk has room.
bool parity_can_leave(Space& space, const Stripe& stripe, DiskId home);

}  // namespace terrace
