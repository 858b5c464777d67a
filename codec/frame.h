// A frame: up to 128 KiB of files' bytes, and the list of their runs, compressed as one zstd frame.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "codec/shard.h"

struct ZSTD_CCtx_s;

namespace terrace {

// Each run but the first takes kFrameRunBytes of that.
constexpr uint32_t kFrameBytes = 128 * 1024;
constexpr uint32_t kFrameRunBytes = 28;
constexpr uint32_t kLongestFrame = kFrameBytes + kFrameRunBytes + 4;

// zstd's levels. 0 is no compression.
using Compression = uint8_t;
constexpr Compression kUsualCompression = 3;
constexpr Compression kHighestCompression = 19;

// Some of the files' bytes in a frame. With no stored_bytes it stands for bytes that lie in none.
struct FramePart {
  uint32_t stored_bytes = 0;  // of the whole frame
  uint32_t skip = 0;
  uint32_t length = 0;

  explicit operator bool() const { return stored_bytes != 0; }
};

// False for bytes that look random, as films, photographs and archives do. It reads about 2 KiB of them.
bool seems_compressible(std::span<const Bytes> parts);

class FrameWriter {
 public:
  explicit FrameWriter(Compression level);
  // `data` has the runs' bytes. Empty unless that saves an eighth.
  std::vector<uint8_t> compress(std::span<const Record> runs, std::span<const Bytes> data);

 private:
  const std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> context_;
  const Compression level_;
  std::vector<uint8_t> plain_;
};

class OpenFrame {
 public:
  // Empty if it is malformed. No input takes more memory than a sound frame does.
  static std::optional<OpenFrame> open(Bytes stored);

  // The runs' bytes, one after the other.
  Bytes data() const { return data_; }
  std::vector<Record> runs() const;
  // False if the frame lacks that part.
  bool copy(const FramePart& part, MutableBytes to) const;

 private:
  AlignedBuffer memory_{kLongestFrame};
  Bytes data_;
  Bytes list_;
};

}  // namespace terrace
