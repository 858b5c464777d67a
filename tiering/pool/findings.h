// Turns the facts about a pool into its state, and into advice.
#pragma once

#include <string>

#include "tiering/pool/health.h"
#include "tiering/store/fit.h"

namespace terrace {

// What the diagnosis needs to know beside the Health. It was looked up in advance.
struct Symptoms {
  std::vector<MemberSpace> members;
  uint32_t parity = 0;  // that new data of the highest redundancy gets
  Duration heal_after{};
  // The rest needs the catalog's pages.
  size_t damaged_stripes = 0;
  bool underprotected = false;
  bool refuses_names = false;
  bool has_room_to_give = false;
  Fit fit;  // on the members that can be written
  std::optional<Error> catalog_error;
};

// Sets `state` and `findings` from the rest of `health`.
void diagnose(Pool& pool, const Symptoms& symptoms, const std::string& mount_point, Health& health);
bool is_filled_by_others(const MemberSpace& space);

}  // namespace terrace
