#include "tiering/catalog/job_table.h"

namespace terrace {

#define JOB_COLUMNS \
  "id, kind, disk, target, inode, stage, gap, spare_shards, cursor, last, done_bytes, total_bytes"

const char* const JobTable::kSchema = R"(
  CREATE TABLE jobs (
    id INTEGER PRIMARY KEY, kind INTEGER, disk INTEGER, target INTEGER, inode INTEGER,
    spare_shards INTEGER, cursor INTEGER, last INTEGER, done_bytes INTEGER, total_bytes INTEGER,
    stage INTEGER DEFAULT 0, gap INTEGER DEFAULT 0);
)";

JobRecord JobTable::add(JobRecord job) {
  job.id = ledger_.next<JobId>(Account::kLastJob);
  save(job);
  return job;
}

void JobTable::save(const JobRecord& job) {
  database_.run("INSERT OR REPLACE INTO jobs (" JOB_COLUMNS ") VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                job.id, job.kind, job.disk, job.target, job.inode, job.stage, job.gap, job.spare_shards,
                job.cursor, job.last, job.done_bytes, job.total_bytes);
}

void JobTable::remove(JobId id) { database_.run("DELETE FROM jobs WHERE id = ?", id); }

std::vector<JobRecord> JobTable::all() {
  const auto read = [](Rows& row) {
    return JobRecord{row.get<JobId>(),    row.get<JobKind>(),  row.get<DiskId>(),   row.get<DiskId>(),
                     row.get<InodeId>(),  row.get<JobStage>(), row.get<ScrubGap>(), row.get<uint32_t>(),
                     row.get<StripeId>(), row.get<StripeId>(), row.get<uint64_t>(), row.get<uint64_t>()};
  };
  return database_.all(read, "SELECT " JOB_COLUMNS " FROM jobs ORDER BY id");
}

}  // namespace terrace
