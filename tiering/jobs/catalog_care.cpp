#include "tiering/jobs/catalog_care.h"

#include "tiering/store/unlocked.h"

namespace terrace {

bool CatalogCare::shrink(Catalog::Lock& lock) {
  if (!store_.catalog.shrink()) return false;
  do {
    unlocked(lock, [&] { store_.flusher.commit(); });
  } while (store_.catalog.shrink());
  // The snapshots shrink only by being written anew.
  store_.catalog.expire_snapshots();
  return true;
}

bool CatalogCare::step(Catalog::Lock& lock, Urgency urgency) {
  if (shrink(lock)) {
    if (urgency == Urgency::kSpace) unlocked(lock, [&] { store_.catalog.upkeep(std::atomic(false), true); });
    return true;
  }
  if (next_page_ == 0 || urgency == Urgency::kSpace) return false;
  next_page_ = unlocked(lock, [&] { return store_.catalog.verify_pages(next_page_); });
  return true;
}

}  // namespace terrace
