// Catalog: running a transaction until it has all that it needs.
#include <algorithm>

#include "tiering/base/log.h"
#include "tiering/catalog/catalog.h"

namespace terrace {
namespace {

// A stripe has up to 14 rows, and each query of the stripes first writes back all that wait.
constexpr size_t kRowsPerStripe = 8;

size_t waiting_rows(Tables& tables) {
  return tables.inodes().changed_count() + kRowsPerStripe * tables.stripes().changed_count() +
         tables.old_inodes().waiting_count() + tables.old_entries().waiting_count();
}

void write_back_a_row(Tables& tables) {
  if (tables.stripes().changed_count() != 0) return tables.stripes().write_back(1);
  if (tables.old_inodes().waiting_count() != 0) return tables.old_inodes().write_back(1);
  if (tables.old_entries().waiting_count() != 0) return tables.old_entries().write_back(1);
  tables.inodes().write_back(1);
}

}  // namespace

void Catalog::stop_writing(const std::string& reason) {
  const MutexLock lock(reason_mutex_);
  if (stopped_.exchange(true)) return;
  stop_reason_ = reason;
  log_error("the pool is read-only until it is mounted again: {}", reason);
}

std::string Catalog::why_stopped() const {
  const MutexLock lock(reason_mutex_);
  return stop_reason_;
}

void Catalog::try_once(const Work& work, Tries& tries) {
  Transaction txn(lock_, tables_, tries.budget, std::max(tuning_.rows_per_transaction / 4, 2U));
  Database& database = tables_.database();
  database.begin(tries.fetched);
  std::exception_ptr failure;
  try {
    work(txn);
  } catch (const BrokenInvariant& error) {
    stop_writing(error.what());
    failure = std::current_exception();
  } catch (const PageMiss&) {
    // The next try ends soon after this point, so that work on many cold pages is not done over and over.
    tries.budget = std::min(tries.budget, database.rows_touched());
    failure = std::current_exception();
  } catch (...) {
    failure = std::current_exception();
  }
  if (database.rows_touched() > longest_transaction_) longest_transaction_ = database.rows_touched();
  // There is no way back from a failure in these.
  try {
    failure ? tables_.undo() : tables_.keep();
    for (size_t i = 0; !failure && i < txn.effects_.size(); ++i) txn.effects_[i]();
  } catch (const std::exception& error) {
    stop_writing(error.what());
    throw;
  }
  has_many_waiting_rows_.store(waiting_rows(tables_) > tuning_.rows_per_transaction,
                               std::memory_order_relaxed);
  if (failure) std::rethrow_exception(failure);
}

void Catalog::run_until_done(const Work& work) {
  WaitingBan::ensure_absent("begin another");
  for (Tries tries{.budget = tuning_.rows_per_transaction};;) {
    std::function<void()> remedy;
    try {
      return try_once(work, tries);
    } catch (const PageMiss& miss) {
      remedy = [&, page_number = miss.page_number] {
        tries.fetched[page_number] = pages_.fetch(page_number);
      };
    } catch (Transaction::Postponed& postponed) {
      remedy = std::move(postponed.remedy);
    }
    remedy();
  }
}

// Others may add rows as fast as this writes them, so it takes a bounded number of turns.
void Catalog::write_back_rows(size_t left_waiting) {
  constexpr int kMostTransactions = 16;
  bool more = true;
  for (int i = 0; more && i < kMostTransactions; ++i) {
    run_until_done([&](Transaction& txn) {
      do {
        write_back_a_row(txn.tables());
        more = waiting_rows(txn.tables()) > left_waiting;
      } while (more && !txn.is_spent());
    });
  }
}

void Catalog::run(const Work& work) {
  run_until_done(work);
  if (!has_many_waiting_rows_.load(std::memory_order_relaxed) || stopped()) return;
  try {
    write_back_rows(0);
  } catch (const Error&) {
    return;  // the work is done all the same, and the next commit meets this again
  }
}

}  // namespace terrace
