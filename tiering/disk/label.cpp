#include "tiering/disk/label.h"

#include <algorithm>
#include <set>

#include "codec/checksum.h"
#include "codec/reed_solomon.h"
#include "tiering/base/error.h"

namespace terrace {
namespace {

constexpr std::string_view kLabelMagic = "TRCLABEL";
constexpr uint64_t kKnownFeatures = 0;
// Only those that the pool uses: each locks older releases out.
constexpr uint64_t kFeaturesInUse = 0;
constexpr size_t kLabelPreamble = 16;  // magic, version and length, the same in every version
constexpr uint8_t kReplicaFlag = 1;
constexpr uint8_t kDrainingFlag = 2;
constexpr uint8_t kVacatedFlag = 4;

void encode_member(ByteWriter& out, const MemberRecord& member) {
  out.u64(number(member.id));
  out.u32(member.slot);
  out.u64(member.size_limit);
  out.u8(static_cast<uint8_t>(member.disk_class));
  out.u8(static_cast<uint8_t>((member.replica ? kReplicaFlag : 0) | (member.draining ? kDrainingFlag : 0) |
                              (member.vacated ? kVacatedFlag : 0)));
  out.text(member.domain);
  out.text(member.path);
}

MemberRecord decode_member(ByteReader& in) {
  MemberRecord member;
  member.id = DiskId{in.u64()};
  member.slot = in.u32();
  member.size_limit = in.u64();
  member.disk_class = DiskClass{in.u8()};
  const uint8_t flags = in.u8();
  member.replica = (flags & kReplicaFlag) != 0;
  member.draining = (flags & kDrainingFlag) != 0;
  member.vacated = (flags & kVacatedFlag) != 0;
  member.domain = in.text();
  member.path = in.text();
  return member;
}

bool makes_sense(const Label& label) {
  const Roster& roster = label.roster;
  std::set<DiskId> ids;
  const auto sound = [&](const MemberRecord& member) {
    return member.id != DiskId{} && number(member.id) < roster.next_member && ids.insert(member.id).second &&
           member.slot >= 1 && member.slot <= roster.slots && member.disk_class <= DiskClass::kCold;
  };
  return roster.redundancy <= kMaxParityShards && roster.slots <= kMaxMembers && !roster.branches.empty() &&
         roster.members.size() <= kMaxMembers && std::ranges::all_of(roster.members, sound) &&
         ids.contains(label.self);
}

struct LabelFrame {
  uint32_t version = 0;
  Bytes body;
};

std::optional<LabelFrame> open_frame(Bytes bytes) {
  ByteReader in(bytes);
  const bool ours = text_of(in.raw(kLabelMagic.size())) == kLabelMagic;
  const uint32_t version = in.u32();
  const Bytes body = in.raw(in.u32());
  const uint64_t stored = in.u64();
  if (!ours || !in.ok() || stored != checksum(0, bytes.first(kLabelPreamble + body.size())))
    return std::nullopt;
  return LabelFrame{version, body};
}

}  // namespace

const MemberRecord* Roster::find(DiskId id) const {
  const auto found = std::ranges::find(members, id, &MemberRecord::id);
  return found == members.end() ? nullptr : &*found;
}

MemberRecord* Roster::find(DiskId id) {
  return const_cast<MemberRecord*>(static_cast<const Roster*>(this)->find(id));
}

bool Roster::descends_from(const Roster& other) const {
  const auto branch = std::ranges::find(branches, other.branches.back().token, &Branch::token);
  if (pool != other.pool || branch == branches.end()) return false;
  return other.epoch <= (branch + 1 == branches.end() ? epoch : (branch + 1)->forked_at);
}

std::vector<uint8_t> encode_label(const Label& label) {
  const Roster& roster = label.roster;
  ByteWriter body;
  for (const uint64_t field : {kFeaturesInUse, roster.pool, number(label.self), roster.epoch, roster.nonce,
                               roster.commit_floor, roster.next_member}) {
    body.u64(field);
  }
  body.u32(roster.redundancy);
  body.u32(roster.slots);
  body.text(roster.name);
  body.u32(static_cast<uint32_t>(roster.branches.size()));
  for (const Branch& branch : roster.branches) {
    body.u64(branch.token);
    body.u64(branch.forked_at);
  }
  body.u32(static_cast<uint32_t>(roster.members.size()));
  for (const MemberRecord& member : roster.members) encode_member(body, member);

  ByteWriter out;
  out.raw(bytes_of(kLabelMagic));
  out.u32(kFormatVersion);
  out.text(text_of(body.bytes()));
  out.u64(checksum(0, out.bytes()));
  return out.bytes();
}

std::optional<Label> decode_label(Bytes bytes) {
  const std::optional<LabelFrame> frame = open_frame(bytes);
  if (!frame) return std::nullopt;
  const auto [version, body] = *frame;
  if (version == 0 || version > kFormatVersion) {
    fail(ENOTSUP,
         "the pool has format version {}, and this Terrace knows only up to {}: install a newer Terrace",
         version, kFormatVersion);
  }

  ByteReader in(body);
  if (const uint64_t unknown = in.u64() & ~kKnownFeatures; unknown != 0) {
    fail(ENOTSUP, "the pool uses features ({:#x}) that this Terrace does not know: install a newer Terrace",
         unknown);
  }
  Label label;
  Roster& roster = label.roster;
  roster.pool = in.u64();
  label.self = DiskId{in.u64()};
  for (uint64_t* field : {&roster.epoch, &roster.nonce, &roster.commit_floor, &roster.next_member})
    *field = in.u64();
  roster.redundancy = in.u32();
  roster.slots = in.u32();
  roster.name = in.text();
  for (uint32_t left = in.u32(); left > 0 && in.ok(); --left) roster.branches.push_back({in.u64(), in.u64()});
  for (uint32_t left = in.u32(); left > 0 && in.ok(); --left) roster.members.push_back(decode_member(in));
  if (!in.ok() || !makes_sense(label)) return std::nullopt;
  return label;
}

std::optional<uint64_t> pool_of_label(Bytes bytes) {
  const std::optional<LabelFrame> frame = open_frame(bytes);
  if (!frame) return std::nullopt;
  ByteReader in(frame->body);
  in.u64();  // the features
  const uint64_t pool = in.u64();
  return in.ok() ? std::optional(pool) : std::nullopt;
}

}  // namespace terrace
