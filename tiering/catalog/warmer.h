// Reads the catalog in order: a gigabyte takes seconds that way, and an hour page by page. Thread-safe.
//
// The first pass after a mount compares the replicas, which repairs them and learns every page's generation.
// Later passes only bring the catalog back into the kernel's cache. One begins when transactions have spent
// much of a second waiting for pages.
#pragma once

#include "tiering/base/turn.h"
#include "tiering/catalog/page_store.h"

namespace terrace {

class Warmer {
 public:
  Warmer(PageStore& pages, const Environment& environment) : pages_(pages), environment_(environment) {}

  // Both read one run of pages, and are false if there was nothing to do.

  // For the first pass, at the pace of background work.
  bool verify_some();
  // For any pass, ahead of background work, if users are waiting for pages. Call it several times a second.
  bool warm_some();
  bool has_verified() const { return has_verified_; }

 private:
  enum class Pass {
    kUnhurried,  // the first, while nobody waits for it
    kHurried,
    kJustEnded,  // if the waiting goes on now, the catalog does not fit in memory
    kNone,
  };
  bool are_users_waiting() REQUIRES(turn_);
  void read_run(uint32_t count, Lane lane) REQUIRES(turn_);

  PageStore& pages_;
  const Environment& environment_;
  std::atomic<bool> has_verified_ = false;

  Turn turn_;
  Pass pass_ GUARDED_BY(turn_) = Pass::kUnhurried;
  uint32_t next_page_ GUARDED_BY(turn_) = 1;
  Duration hurried_since_ GUARDED_BY(turn_){};
  Duration pass_took_ GUARDED_BY(turn_){};
  Duration rest_ GUARDED_BY(turn_){};
  Duration rest_until_ GUARDED_BY(turn_){};
  // When the waiting was last looked at, and how much there had been by then.
  Duration window_began_ GUARDED_BY(turn_) = environment_.clock.steady();
  Duration waited_before_ GUARDED_BY(turn_){};
};

}  // namespace terrace
