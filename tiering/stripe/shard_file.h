// Shards as files on members: their names, and reading and writing runs of their blocks.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "codec/shard.h"
#include "tiering/catalog/stripes.h"
#include "tiering/disk/members.h"

namespace terrace {

inline constexpr char kShardDirectory[] = "shards";

// Stripes whose ids differ only in so many low bits share a directory.
constexpr int kShardDirectoryBits = 12;

struct ShardName {
  StripeId stripe{};
  uint32_t shard = 0;
  auto operator<=>(const ShardName&) const = default;  // NOLINT(modernize-use-nullptr): misread by LLVM 14
};
// "shards/1a/1a2b3.4": shard 4 of stripe 0x1a2b3.
std::string shard_path(ShardName name);
// Empty unless shard_path() gives just this path.
std::optional<ShardName> parse_shard_path(std::string_view path);

// A group's data shards have the names and keys of its columns.
ShardName shard_name(const Stripe& stripe, uint32_t shard);
ShardKey shard_key(uint64_t pool, const Stripe& stripe, uint32_t shard);
std::shared_ptr<AlignedBuffer> make_header(uint64_t pool, const Stripe& stripe, uint32_t shard);

// A read of some blocks of one shard. What lies past the file's end reads as zeros.
struct Fetch {
  MemberPtr member;
  uint32_t shard = 0;
  BlockRange blocks;
  std::shared_ptr<AlignedBuffer> buffer;  // valid once the operation has succeeded
  OperationPtr operation;
  Duration overdue_at{};
  bool speculative = false;  // read ahead, when the blocks may not have been live: a fault proves nothing
};
using FetchPtr = std::shared_ptr<const Fetch>;

struct FetchOptions {
  Lane lane = Lane::kRead;
  bool reopen = false;  // and so notice a file that was deleted while we held it open
  bool alone = false;   // the caller has nothing else to start, and so may as well read it itself
};
// Null if the shard's member cannot be read.
FetchPtr start_fetch(const Members& members, const Stripe& stripe, uint32_t shard, BlockRange blocks,
                     FetchOptions options);

// Writes to one shard file, in order, without waiting.
class ShardSink {
 public:
  enum class Mode {
    kNew,     // replaces any file of that name
    kAppend,  // the file must be there
    kPatch,   // makes the file if it is not
  };
  ShardSink(MemberPtr member, ShardName name, Mode mode, Lane lane);

  // `blocks` lies in `owner`. With `last`, the file and its name are then made durable.
  void write(uint32_t first_block, std::shared_ptr<AlignedBuffer> owner, Bytes blocks, bool last);
  // Makes the file durable, at least `bytes` long.
  void finish(uint64_t bytes);
  // Waits until at most so many writes are outstanding. Throws the first error.
  void drain(size_t outstanding, Patience patience);
  const MemberPtr& member() const { return member_; }

 private:
  struct State;
  MemberPtr member_;
  Lane lane_;
  std::shared_ptr<State> state_;
  std::vector<OperationPtr> writes_;
};

// Queues the removal of shard files on one member, durably. They must be in no committed stripe.
std::vector<OperationPtr> remove_shards(Member& member, std::vector<ShardName> names, Lane lane);

// How many more of a stripe's shards can be lost; negative if too many are.
int spare_shards(const Members& members, const Stripe& stripe);

}  // namespace terrace
