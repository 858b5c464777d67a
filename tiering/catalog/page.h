// A catalog page. Its last 16 bytes, which SQLite leaves alone, hold the commit that wrote it (its
// generation) and a checksum seeded with the pool and the page's number.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>

#include "codec/bytes.h"

namespace terrace {

constexpr uint32_t kPageBytes = 4096;
constexpr uint32_t kPageTrailerBytes = 16;

using Page = std::array<uint8_t, kPageBytes>;
using PagePtr = std::shared_ptr<const Page>;
// By page number, which counts from 1.
using PageSet = std::map<uint32_t, PagePtr>;

constexpr uint64_t page_offset(uint32_t page_number) { return uint64_t{page_number - 1} * kPageBytes; }

void seal_page(uint64_t pool, uint32_t page_number, uint64_t generation, Page& page);
// Empty unless the page is sound, and is that page of that pool.
std::optional<uint64_t> verify_page(uint64_t pool, uint32_t page_number, Bytes page);
uint64_t generation_of(Bytes page);
PagePtr copy_page(Bytes page);
// The length of the database in pages, as SQLite records it in page 1.
uint32_t pages_in_database(const Page& first);

// The files of a replica, within a member.
inline constexpr char kCatalogDirectory[] = "catalog";
inline constexpr char kReplicaFile[] = "catalog/catalog.db";
inline constexpr char kWalFile[] = "catalog/catalog.db-wal";

}  // namespace terrace
