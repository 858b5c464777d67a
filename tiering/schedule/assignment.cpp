#include "tiering/schedule/assignment.h"

#include <algorithm>

#include "tiering/base/error.h"

namespace terrace {

Assignment::Assignment(std::span<const double> busy, std::span<const ReadRequest> requests)
    : requests_(requests), chosen_(requests.size()), load_(busy.begin(), busy.end()), reads_(busy.size()) {
  for (const ReadRequest& request : requests) {
    if (request.needed > request.options.size() || request.options.size() > kMaxReadOptions) {
      fail(EINVAL, "cannot schedule a read of {} from {} places", request.needed, request.options.size());
    }
    for (const ReadOption& option : request.options) {
      if (option.disk >= busy.size()) {
        fail(EINVAL, "cannot schedule a read on disk {} of {}", option.disk, busy.size());
      }
    }
  }
}

uint32_t Assignment::last_disk() const {
  uint32_t last = 0;
  for (uint32_t disk = 1; disk < load_.size(); ++disk) {
    if (reads_[disk] != 0 && (reads_[last] == 0 || load_[disk] > load_[last])) last = disk;
  }
  return last;
}

double Assignment::finish() const {
  const uint32_t last = last_disk();
  return load_.empty() || reads_[last] == 0 ? 0 : load_[last];
}

void Assignment::choose(size_t request, OptionSet options) {
  const std::vector<ReadOption>& all = requests_[request].options;
  for (OptionSet dropped = chosen_[request] & ~options; dropped != 0; dropped &= dropped - 1) {
    const ReadOption& option = all[lowest_option(dropped)];
    load_[option.disk] -= option.seconds;
    --reads_[option.disk];
  }
  for (OptionSet added = options & ~chosen_[request]; added != 0; added &= added - 1) {
    const ReadOption& option = all[lowest_option(added)];
    load_[option.disk] += option.seconds;
    ++reads_[option.disk];
  }
  chosen_[request] = options;
}

void Assignment::select() {
  for (size_t r = 0; r < requests_.size(); ++r) {
    const ReadOption* const options = requests_[r].options.data();
    const OptionSet before = chosen_[r];
    // As in Korst's LR, a tie moves the read: that makes room for a later request to gain.
    choose(r, cheapest_options(requests_[r], [&](uint32_t i) {
             return load_[options[i].disk] +
                    ((before & option_bit(i)) != 0 ? kSameSeconds / 8 : options[i].seconds);
           }));
  }
}

Schedule Assignment::schedule() const {
  Schedule schedule(requests_.size());
  for (size_t r = 0; r < requests_.size(); ++r) {
    schedule[r].reserve(requests_[r].needed);
    for (OptionSet rest = chosen_[r]; rest != 0; rest &= rest - 1) schedule[r].push_back(lowest_option(rest));
  }
  return schedule;
}

}  // namespace terrace
