// Memory for buffers of about a cell, and for large ones, which bulk data passes through. Thread-safe.
//
// It is reused, and lies in huge pages where the kernel grants them: page faults, and pinning small
// pages for direct I/O, would cost more than coding and checksums together.
#pragma once

#include <cstddef>
#include <cstdint>

namespace terrace {

// A cell with a shard's header, or the largest write with the kernel's.
constexpr size_t kPooledBytes = (1 << 20) + 4096;

// kPooledBytes, on a 4 KiB boundary.
uint8_t* take_pooled_buffer();
void return_pooled_buffer(uint8_t* buffer);
// The same for any size, which should be at least kLargeBufferBytes.
constexpr size_t kLargeBufferBytes = 2 << 20;
uint8_t* take_large_buffer(size_t size);
void return_large_buffer(uint8_t* buffer);
// Gives the system what has lain unused since the last call.
void shrink_buffer_pool();
// A frugal pool takes no huge pages, which count whole however little of them is used, and keeps no large
// buffer.
void make_buffer_pool_frugal(bool is_frugal);

}  // namespace terrace
