#include "tiering/pool/pool.h"

#include <utility>

#include "codec/buffer_pool.h"
#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/pool/member_records.h"

namespace terrace {
namespace {

using std::chrono::milliseconds;

bool checked_quorum(const Discovery& discovery, bool degraded) {
  require_quorum(discovery, degraded);
  return discovery.has_quorum();
}

}  // namespace

void require_quorum(const Discovery& discovery, bool degraded) {
  if (degraded || discovery.has_quorum()) return;
  std::string missing;
  for (const auto& [id, reason] : discovery.absent) {
    missing += fmt::format("{}{}", missing.empty() ? "" : ", ", quote(discovery.roster.find(id)->path));
  }
  fail(ENXIO,
       "only {} of the pool's {} disks were found, too few to be sure of the newest catalog. Missing: {}. "
       "Reconnect "
       "them, or name their new paths as DISK:DISK; if they are lost, mount with -o degraded",
       discovery.present.size(), discovery.roster.members.size(), missing);
}

Pool::Pool(const Environment& environment, Discovery discovery, const OpenOptions& options)
    : options_(options),
      certain_(checked_quorum(discovery, options.degraded)),
      members_(environment, std::move(discovery)),
      catalog_(members_, recover_catalog(members_)),
      flush_worker_("flush", milliseconds(100), [this] { return store_.flusher.step(); }),
      job_worker_("jobs", milliseconds(250), [this] { return jobs_.step(); }),
      watch_worker_("watch", milliseconds(500), [this] { return watch_members(), false; }),
      catalog_worker_("catalog", milliseconds(500), [this] { return keep_catalog(), false; }) {
  store_.relieve = [this](Shortage shortage) { return jobs_.relieve(shortage); };
  store_.wake_flusher = [this] { flush_worker_.wake(); };
  store_.wake_jobs = [this] { job_worker_.wake(); };
  {
    const Catalog::Lock lock = catalog_.lock();
    load_member_records(store_);
    if (!options.read_only) std::ranges::copy(catalog_.inodes().orphans(), std::back_inserter(store_.doomed));
  }
  try {
    activate();
  } catch (const Error& error) {
    // Reading needs none of it, and it is tried again.
    log_error("the pool is read-only for now: {}", error.what());
  }
  if (environment.execution == Execution::kInline) return;
  for (Worker* worker : {&flush_worker_, &job_worker_, &watch_worker_, &catalog_worker_}) worker->start();
}

Pool::~Pool() { stop_workers(); }

void Pool::activate() {
  if (options_.read_only || closed_ || catalog_.active() || !members_.may_write()) return;
  catalog_.activate(!certain_);
  const Catalog::Lock lock = catalog_.lock();
  save_member_records(store_);
}

void Pool::stop_workers() {
  closed_ = true;
  jobs_.stop();
  for (Worker* worker : {&job_worker_, &catalog_worker_, &watch_worker_, &flush_worker_}) worker->stop();
}

void Pool::watch_members() {
  // A pool that waits for members in order to become active must try them too.
  members_.probe(milliseconds(200), catalog_.active() || (certain_ && !options_.read_only && !closed_));
  store_.reader.drop_unused();
  shrink_buffer_pool();
  const Catalog::Lock lock = catalog_.lock();
  if (catalog_.writable()) save_member_records(store_);
}

void Pool::keep_catalog() {
  // Members that return to a pool opened without a quorum may know a newer catalog than ours.
  if (certain_) activate();
  try {
    catalog_.upkeep(jobs_.stopping(), false);
  } catch (const Error& error) {
    if (error.code() != ECANCELED) throw;
  }
}

void Pool::close() {
  // A larger catalog would hold the unmount up; its snapshots are at most six hours behind.
  constexpr uint64_t kSnapshotAtClose = 64 * kMiB;
  stop_workers();
  if (!catalog_.active()) return;
  {
    const Catalog::Lock lock = catalog_.lock();
    if (catalog_.writable()) {
      store_.hot_tier.store_hits(true);
      save_member_records(store_);
    }
  }
  store_.flusher.sync_all();
  if (!catalog_.writable()) return;
  try {
    catalog_.upkeep(std::atomic(false), catalog_.bytes() <= kSnapshotAtClose);
  } catch (const Error& error) {
    log_warning("cannot renew the catalog's snapshots: {}", error.what());
  }
  catalog_.close();
}

}  // namespace terrace
