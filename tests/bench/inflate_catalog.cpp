// inflate-catalog MEMBER TERABYTES: adds so much coded data, in files of 4 GiB, to the catalog of an
// unmounted pool. Its stripes are placed as real ones are, but their shard files are empty.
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
  explicit Inflater(Pool& pool) : tree_(pool), store_(pool.store()), catalog_(store_.catalog) {}

  void add_file(uint64_t index, uint64_t bytes) {
    if (index % 100 == 0) {
      store_.flusher.commit();
      directory_ = tree_.make(kRootInode, fmt::format("films{}", index), {.mode = S_IFDIR | 0755}).id;
    }
    const InodeId file =
        tree_.make(directory_, fmt::format("film{}.mkv", index), {.mode = S_IFREG | 0644}).id;
    const Catalog::Lock lock = catalog_.lock();
    for (uint64_t part = 0; part < bytes / kObjectBytes; ++part) add_object(file, part);
    catalog_.inodes().edit(file).size = bytes;
  }

 private:
  struct ShardDirectory {
    std::string path;
    std::string first;
    Descriptor fd;
  };

  void add_object(InodeId file, uint64_t part) {
    const Object before = catalog_.objects().find_or_start(file, part);
    Object object = before;
    object.generation = catalog_.ledger().next(Account::kLastGeneration);
    for (uint32_t at = 0; at < kObjectBytes;) {
      if (position_ + kRecordBytes >= stripe_.geometry.payload_bytes()) add_stripe();
      position_ += kRecordBytes;
      const auto length = static_cast<uint32_t>(
          std::min<uint64_t>(kObjectBytes - at, stripe_.geometry.payload_bytes() - position_));
      catalog_.extents().add(object, {object.id, Layer::kPrimary, at, length, stripe_.id, position_});
      position_ += length;
      at += length;
    }
    catalog_.objects().save(before, object);
  }

  void add_stripe() {
    const StripePlan plan = store_.placer.plan({StripeKind::kCoded, 1}, {});
    stripe_ = plan.stripe;
    // As long as a stream's are.
    stripe_.geometry.shard_blocks =
        std::min(plan.max_blocks, blocks_for(Flusher::kLargestBuffer / 2 / stripe_.geometry.k));
    position_ = 0;
    for (uint32_t shard = 0; shard < stripe_.shards.size(); ++shard) {
      stripe_.shards[shard].bytes = stripe_.geometry.shard_bytes();
      add_name(stripe_.shards[shard].disk, shard_path({stripe_.id, shard}));
    }
    catalog_.stripes().add(stripe_);
  }

  // The shards in one directory are links to one file, which spares the members millions of inodes.
  void add_name(DiskId disk, std::string_view path) {
    const std::string directory(path.substr(0, path.rfind('/')));
    const std::string name(path.substr(directory.size() + 1));
    ShardDirectory& open = directories_[disk];
    if (open.path != directory) {
      const std::string full = store_.members.find(disk)->view().path + "/" + directory;
      std::filesystem::create_directories(full);
      open = {directory, name, Descriptor(::open(full.c_str(), O_PATH | O_CLOEXEC))};
      if (mknodat(open.fd.get(), name.c_str(), S_IFREG | 0600, 0) != 0) fail_errno("make a shard in", full);
    } else if (linkat(open.fd.get(), open.first.c_str(), open.fd.get(), name.c_str(), 0) != 0) {
      fail_errno("link", name);
    }
  }

  Tree tree_;
  Store& store_;
  Catalog& catalog_;
  std::map<DiskId, ShardDirectory> directories_;
  InodeId directory_{};
  Stripe stripe_;
  uint64_t position_ = 0;
};

void inflate(const std::string& member, uint64_t bytes) {
  constexpr uint64_t kFileBytes = 4 * kGiB;
  PosixDisks disks;
  const SystemClock clock;
  Random random(1);
  const Environment environment{disks, clock, random, Execution::kInline};
  Pool pool(environment, discover(environment, {member}), {});
  Inflater inflater(pool);
  for (uint64_t file = 0; file * kFileBytes < bytes; ++file) inflater.add_file(file, kFileBytes);
  pool.close();
}

}  // namespace
}  // namespace terrace::test

int main(int argc, char** argv) {
  const std::span arguments(argv, static_cast<size_t>(argc));
  try {
    if (arguments.size() != 3) terrace::fail(EINVAL, "usage: inflate-catalog MEMBER TERABYTES");
    terrace::test::inflate(arguments[1], std::stoull(arguments[2]) * std::tera::num);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
