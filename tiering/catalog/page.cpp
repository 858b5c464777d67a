#include "tiering/catalog/page.h"

#include <algorithm>

#include "codec/checksum.h"

namespace terrace {
namespace {

constexpr size_t kGenerationAt = kPageBytes - kPageTrailerBytes;
constexpr size_t kPageChecksumAt = kPageBytes - 8;

uint64_t page_checksum(uint64_t pool, uint32_t page_number, Bytes page) {
  return checksum(mix(~pool, page_number), page.first(kPageChecksumAt));
}

}  // namespace

void seal_page(uint64_t pool, uint32_t page_number, uint64_t generation, Page& page) {
  store_u64(MutableBytes(page).subspan(kGenerationAt), generation);
  store_u64(MutableBytes(page).subspan(kPageChecksumAt), page_checksum(pool, page_number, page));
}

std::optional<uint64_t> verify_page(uint64_t pool, uint32_t page_number, Bytes page) {
  if (page.size() < kPageBytes ||
      load_u64(page.subspan(kPageChecksumAt)) != page_checksum(pool, page_number, page)) {
    return std::nullopt;
  }
  return generation_of(page);
}

uint64_t generation_of(Bytes page) { return load_u64(page.subspan(kGenerationAt)); }

PagePtr copy_page(Bytes page) {
  auto copy = std::make_shared<Page>();
  std::copy_n(page.begin(), kPageBytes, copy->begin());
  return copy;
}

uint32_t pages_in_database(const Page& first) {
  uint32_t pages = 0;
  for (size_t at = 28; at < 32; ++at) pages = (pages << 8) | first.at(at);
  return pages;
}

}  // namespace terrace
