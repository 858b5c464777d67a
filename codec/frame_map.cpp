#include "codec/frame_map.h"

#include <algorithm>

namespace terrace {

std::optional<FrameMap> FrameMap::decode(Bytes bytes) {
  constexpr size_t kSegmentBytes = 12;
  if (bytes.empty() || bytes.size() % kSegmentBytes != 0) return std::nullopt;
  FrameMap map;
  ByteReader in(bytes);
  for (uint64_t real_end = 0; map.segments_.size() < bytes.size() / kSegmentBytes;) {
    const Segment segment{map.end(), in.u32(), in.u32(), in.u32()};
    if (segment.position < real_end || segment.length == 0 ||
        (segment.stored_bytes != 0 && std::max(segment.stored_bytes, segment.length) > kFrameBytes))
      return std::nullopt;
    real_end = segment.position + segment.real_bytes();
    map.segments_.push_back(segment);
  }
  return map;
}

std::vector<uint8_t> FrameMap::encode() const {
  ByteWriter out;
  for (const Segment& segment : segments_) {
    out.u32(segment.position);
    out.u32(segment.stored_bytes);
    out.u32(segment.length);
  }
  return out.bytes();
}

uint64_t FrameMap::add_frame(uint64_t position, uint32_t stored_bytes, uint32_t length) {
  segments_.push_back({end(), static_cast<uint32_t>(position), stored_bytes, length});
  return segments_.back().start;
}

uint64_t FrameMap::add_plain(uint64_t position, uint32_t length, bool adjoins) {
  if (adjoins || segments_.empty() || segments_.back().stored_bytes != 0)
    return add_frame(position, 0, length);
  Segment& last = segments_.back();
  last.length = static_cast<uint32_t>(position + length - last.position);
  return last.end() - length;
}

const FrameMap::Segment* FrameMap::segment_from(uint64_t position) const {
  const auto after = std::ranges::upper_bound(segments_, position, {}, &Segment::start);
  return after == segments_.begin() ? nullptr : &*std::prev(after);
}

std::optional<FrameMap::Stored> FrameMap::locate(uint64_t position, uint64_t length) const {
  const Segment* segment = segment_from(position);
  if (segment == nullptr || position >= segment->end()) return std::nullopt;
  const auto skip = static_cast<uint32_t>(position - segment->start);
  const auto taken = static_cast<uint32_t>(std::min<uint64_t>(length, segment->length - skip));
  if (segment->stored_bytes == 0) return Stored{uint64_t{segment->position} + skip, taken};
  return Stored{segment->position, segment->stored_bytes, {segment->stored_bytes, skip, taken}};
}

uint64_t FrameMap::real_position(uint64_t position) const {
  const Segment* segment = segment_from(position);
  if (segment == nullptr) return 0;
  return segment->position +
         (std::min(position, segment->end()) - segment->start) * segment->real_bytes() / segment->length;
}

}  // namespace terrace
