#include "tiering/catalog/job_table.h"

namespace terrace {

const char* const JobTable::kSchema = R"(
  CREATE TABLE jobs (
    id INTEGER PRIMARY KEY, kind INTEGER, disk INTEGER, target INTEGER, inode INTEGER,
    pass INTEGER, cursor INTEGER, last INTEGER, done_bytes INTEGER, total_bytes INTEGER);
)";

JobRecord JobTable::add(JobRecord job) {
  job.id = ledger_.next<JobId>(Account::kLastJob);
  save(job);
  return job;
}

void JobTable::save(const JobRecord& job) {
  database_.run("INSERT OR REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", job.id, job.kind,
                job.disk, job.target, job.inode, job.pass, job.cursor, job.last, job.done_bytes,
                job.total_bytes);
}

void JobTable::remove(JobId id) { database_.run("DELETE FROM jobs WHERE id = ?", id); }

std::vector<JobRecord> JobTable::all() {
  const auto read = [](Rows& row) {
    return JobRecord{row.get<JobId>(),    row.get<JobKind>(),  row.get<DiskId>(),   row.get<DiskId>(),
                     row.get<InodeId>(),  row.get<uint64_t>(), row.get<StripeId>(), row.get<StripeId>(),
                     row.get<uint64_t>(), row.get<uint64_t>()};
  };
  return database_.all(read, "SELECT * FROM jobs ORDER BY id");
}

}  // namespace terrace
