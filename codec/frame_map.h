// Where the bytes of a stripe with frames lie.
//
// Such a stripe's extents count their positions in a plain payload that is not stored anywhere. It is made of
// segments, each of which is a frame, or a stretch of the real payload as it is.
#pragma once

#include <optional>
#include <vector>

#include "codec/frame.h"

namespace terrace {

class FrameMap {
 public:
  // Empty if it is malformed.
  static std::optional<FrameMap> decode(Bytes bytes);
  std::vector<uint8_t> encode() const;

  // These two take rising positions in the real payload, and return the position in the plain one. With
  // `adjoins`, that is where the last bytes ended.
  uint64_t add_frame(uint64_t position, uint32_t stored_bytes, uint32_t length);
  uint64_t add_plain(uint64_t position, uint32_t length, bool adjoins);

  // Of the plain payload.
  uint64_t end() const { return segments_.empty() ? kRecordBytes : segments_.back().end(); }

  // What has to be read from the real payload.
  struct Stored {
    uint64_t position = 0;
    uint64_t length = 0;
    FramePart frame;
  };
  // For the front of a plain range, as far as it stays in one segment. Empty if it is in none.
  std::optional<Stored> locate(uint64_t position, uint64_t length) const;
  // A plain range's share of the real payload. Those of ranges that adjoin add up exactly.
  uint64_t cost(uint64_t position, uint64_t length) const {
    return real_position(position + length) - real_position(position);
  }

 private:
  struct Segment {
    uint64_t start = 0;  // in the plain payload
    uint32_t position = 0;
    uint32_t stored_bytes = 0;  // 0 unless it is a frame
    uint32_t length = 0;

    uint64_t end() const { return start + length; }
    uint64_t real_bytes() const { return stored_bytes != 0 ? stored_bytes : length; }
  };
  // The last one that starts at or before the position. Null if there is none.
  const Segment* segment_from(uint64_t position) const;
  uint64_t real_position(uint64_t position) const;

  std::vector<Segment> segments_;
};

}  // namespace terrace
