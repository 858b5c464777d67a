#include "fs/control/import_service.h"

#include <sstream>

#include "tiering/pool/read_back.h"

namespace terrace {
namespace {

Json room_for_import(Pool& pool, const ControlRequest& request) {
  pool.watch_members();
  std::map<DiskId, uint64_t> freed;
  for (const MemberPtr& member : pool.members().all()) {
    const std::string key = fmt::format("disk-{}", number(member->id()));
    if (request.has(key)) freed[member->id()] = request.number(key);
  }
  return pool.catalog().transact([&](Transaction& txn) {
    const uint32_t redundancy = txn.inodes().get(InodeId{request.number("inode")}).policy.redundancy;
    Space& space = pool.space(txn);
    return Json{{"gain_bytes", space.gain_from(redundancy, freed)}, {"bytes_per_name", space.row_cost()}};
  });
}

}  // namespace

Json serve_import_request(Pool& pool, const ControlRequest& request, const std::atomic<bool>& stop) {
  if (request.operation == "import-room") return room_for_import(pool, request);
  std::vector<InodeId> files;
  std::istringstream words(request.text("inodes"));
  for (uint64_t inode = 0; words >> inode;) files.push_back(InodeId{inode});
  read_back(pool, files, stop);
  return {};
}

}  // namespace terrace
