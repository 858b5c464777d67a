// inflate-catalog MEMBER terabytes|files COUNT: adds coded data to the catalog of an unmounted pool, in files
// of 4 GiB or of 500 bytes. Its stripes are placed as real ones are, but their shard files are empty.
#include <fcntl.h>
#include <sys/stat.h>

#include <cstdio>
#include <filesystem>
#include <map>
#include <span>

#include "fs/tree/tree.h"
#include "tiering/base/descriptor.h"
#include "tiering/disk/posix_disk.h"

namespace terrace::test {
namespace {

class Inflater {
 public:
  explicit Inflater(Pool& pool) : pool_(pool), tree_(pool) {}

  InodeId add_directory(InodeId parent, const std::string& name) {
    return tree_.make(parent, name, {.mode = S_IFDIR | 0755}).id;
  }

  void add_file(InodeId directory, const std::string& name, uint64_t bytes) {
    const InodeId file = tree_.make(directory, name, {.mode = S_IFREG | 0644}).id;
    tree_.forget(file, 1);
    for (uint64_t at = 0; at < bytes;) {
      if (position_ + kRecordBytes >= stripe_.geometry.payload_bytes()) add_stripe();
      position_ += kRecordBytes;
      const uint64_t length = std::min(
          {bytes - at, kObjectBytes - at % kObjectBytes, stripe_.geometry.payload_bytes() - position_});
      pool_.catalog().transact(
          [&](Transaction& txn) { add_extent(txn, file, at, static_cast<uint32_t>(length)); });
      position_ += length;
      at += length;
    }
  }

 private:
  struct ShardDirectory {
    std::string path;
    std::string first;
    Descriptor fd;
  };

  void add_extent(Transaction& txn, InodeId file, uint64_t at, uint32_t length) const {
    const Object before = txn.objects().find_or_start(file, at / kObjectBytes);
    Object object = before;
    object.generation = txn.ledger().next(Account::kLastGeneration);
    txn.extents().add(object, {object.id, Layer::kPrimary, object.within(at), length, stripe_.id, position_});
    txn.objects().save(before, object);
    txn.inodes().edit(file).size = at + length;
  }

  void add_stripe() {
    const StripePlan plan = pool_.catalog().transact([&](Transaction& txn) {
      return pool_.placer(txn).plan({StripeKind::kCoded, 1}, {});
    });
    stripe_ = plan.stripe;
    // As long as a stream's are.
    stripe_.geometry.shard_blocks =
        std::min(plan.max_blocks, blocks_for(kLargestWriteBufferBytes / 2 / stripe_.geometry.k));
    position_ = 0;
    for (uint32_t shard = 0; shard < stripe_.shards.size(); ++shard) {
      stripe_.shards[shard].bytes = stripe_.geometry.shard_bytes();
      add_name(stripe_.shards[shard].disk, shard_path({stripe_.id, shard}));
    }
    pool_.catalog().transact([&](Transaction& txn) { txn.stripes().add(stripe_); });
  }

  // The shards in one directory are links to one file, which spares the members millions of inodes.
  void add_name(DiskId disk, std::string_view path) {
    const std::string directory(path.substr(0, path.rfind('/')));
    const std::string name(path.substr(directory.size() + 1));
    ShardDirectory& open = directories_[disk];
    if (open.path != directory) {
      const std::string full = pool_.members().find(disk)->view().path + "/" + directory;
      std::filesystem::create_directories(full);
      open = {directory, name, Descriptor(::open(full.c_str(), O_PATH | O_CLOEXEC))};
      if (mknodat(open.fd.get(), name.c_str(), S_IFREG | 0600, 0) != 0) fail_errno("make a shard in", full);
    } else if (linkat(open.fd.get(), open.first.c_str(), open.fd.get(), name.c_str(), 0) != 0) {
      fail_errno("link", name);
    }
  }

  Pool& pool_;
  Tree tree_;
  std::map<DiskId, ShardDirectory> directories_;

  Stripe stripe_;
  uint64_t position_ = 0;
};

void add_films(Inflater& inflater, uint64_t bytes) {
  constexpr uint64_t kFileBytes = 4 * kGiB;
  InodeId directory{};
  for (uint64_t file = 0; file * kFileBytes < bytes; ++file) {
    if (file % 100 == 0) directory = inflater.add_directory(kRootInode, fmt::format("films{}", file));
    inflater.add_file(directory, fmt::format("film{}.mkv", file), kFileBytes);
  }
}

// At the paths of small_file() in scale.py.
void add_pictures(Inflater& inflater, uint64_t count) {
  InodeId top{};
  InodeId directory{};
  for (uint64_t file = 0; file < count; ++file) {
    if (file % 10'000 == 0) top = inflater.add_directory(kRootInode, fmt::format("d{}", file / 10'000));
    if (file % 100 == 0) directory = inflater.add_directory(top, fmt::format("d{}", file / 100));
    inflater.add_file(directory, fmt::format("picture{:07}.jpg", file), 500);
  }
}

void inflate(const std::string& member, std::string_view unit, uint64_t count) {
  if (unit != "terabytes" && unit != "files") fail(EINVAL, "the unit is terabytes or files");
  PosixDisks disks;
  const SystemClock clock;
  Random random(1);
  const Environment environment{disks, clock, random, Execution::kInline};
  Pool pool(environment, discover(environment, {member}), {});
  Inflater inflater(pool);
  unit == "files" ? add_pictures(inflater, count) : add_films(inflater, count * std::tera::num);
  pool.syncer().sync_all();
  while (pool.catalog().replicas().advance_checkpoint()) {
  }
  pool.close();
}

}  // namespace
}  // namespace terrace::test

int main(int argc, char** argv) {
  const std::span arguments(argv, static_cast<size_t>(argc));
  try {
    if (arguments.size() != 4) terrace::fail(EINVAL, "usage: inflate-catalog MEMBER terabytes|files COUNT");
    terrace::test::inflate(arguments[1], arguments[2], std::stoull(arguments[3]));
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
