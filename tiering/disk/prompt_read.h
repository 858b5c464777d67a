// Reads that the calling thread can make itself, because it need not wait for the data.
//
// The kernel may still wait, to read a file's block map or for a device that it is resetting.
#pragma once

#include <cstdint>
#include <memory>

#include "codec/bytes.h"
#include "tiering/base/clock.h"

namespace terrace {

// Both are false unless all of `to` was read, whatever the reason. Thread-safe.

// From the page cache alone.
bool read_if_cached(int fd, uint64_t offset, MutableBytes to);
// From a file opened with O_DIRECT, by the kernel's asynchronous I/O. A read that outlasts `limit` is
// left running, and keeps `to` alive.
bool read_within(int fd, uint64_t offset, const std::shared_ptr<AlignedBuffer>& to, Duration limit);

}  // namespace terrace
