#include <algorithm>
#include <numeric>
#include <vector>

#include "tiering/schedule/assignment.h"

namespace terrace {
namespace {

// A breadth-first search of the flow network's residual graph, whose nodes are the disks: an edge
// leads from where a request reads to where it could. If reads take equal times and no path is left,
// the disks reached hold more work between them than any schedule can end sooner.
class ChainSearch {
 public:
  explicit ChainSearch(Assignment& assignment)
      : assignment_(assignment), starts_(assignment.disks() + 1), arrivals_(assignment.disks()) {
    const auto requests = assignment.requests();
    for (const ReadRequest& request : requests) {
      for (const ReadOption& option : request.options) ++starts_[option.disk];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    places_.resize(starts_.back());
    for (uint32_t r = 0; r < requests.size(); ++r) {
      for (uint32_t i = 0; i < requests[r].options.size(); ++i) {
        places_[--starts_[requests[r].options[i].disk]] = {r, i};
      }
    }
    queue_.reserve(assignment.disks());
  }

  bool relieve_last_disk() {
    const uint32_t source = assignment_.last_disk();
    const double limit = assignment_.load(source) - kSameSeconds;
    std::ranges::fill(arrivals_, Arrival{});
    arrivals_[source].reached = true;
    queue_.assign(1, source);
    size_t next = 0;
    while (next < queue_.size()) {
      const uint32_t disk = queue_[next++];
      // A disk on the way must shed enough to end before the limit, or no later than it did.
      const double load = assignment_.load(disk);
      const double allowed = disk == source ? limit : std::max(limit, load);
      const double excess = arrivals_[disk].seconds + (load - allowed);
      for (uint32_t i = starts_[disk]; i < starts_[disk + 1]; ++i) {
        if (pass_on(places_[i], excess, limit)) return true;
      }
    }
    return false;
  }

 private:
  struct Place {
    uint32_t request = 0;
    uint32_t option = 0;
  };
  // The exchange that brings a read of `seconds` to a disk.
  struct Arrival {
    bool reached = false;
    Place from;
    uint32_t to = 0;
    double seconds = 0;
  };

  const ReadOption& option_at(Place place) const {
    return assignment_.requests()[place.request].options[place.option];
  }

  bool pass_on(Place from, double excess, double limit) {
    if ((assignment_.chosen(from.request) & option_bit(from.option)) == 0) return false;
    if (option_at(from).seconds < excess) return false;
    for (OptionSet rest = assignment_.passed_over(from.request); rest != 0; rest &= rest - 1) {
      const ReadOption& target = option_at({from.request, lowest_option(rest)});
      if (arrivals_[target.disk].reached) continue;
      arrivals_[target.disk] = {true, from, lowest_option(rest), target.seconds};
      if (assignment_.load(target.disk) + target.seconds < limit) {
        shift_chain(target.disk);
        return true;
      }
      queue_.push_back(target.disk);
    }
    return false;
  }

  void shift_chain(uint32_t disk) {
    while (disk != queue_.front()) {
      const Arrival& arrival = arrivals_[disk];
      assignment_.exchange(arrival.from.request, arrival.from.option, arrival.to);
      disk = option_at(arrival.from).disk;
    }
  }

  Assignment& assignment_;
  std::vector<Place> places_;  // every option, by disk
  std::vector<uint32_t> starts_;
  std::vector<Arrival> arrivals_;
  std::vector<uint32_t> queue_;
};

}  // namespace

void augment(Assignment& assignment, size_t max_chains) {
  if (assignment.disks() == 0) return;
  ChainSearch search(assignment);
  while (max_chains > 0 && search.relieve_last_disk()) --max_chains;
}

}  // namespace terrace
