#include "tiering/catalog/wal.h"

#include <endian.h>

#include <algorithm>
#include <cstring>

namespace terrace {
namespace {

constexpr uint32_t kWalMagic = 0x377f0682;  // checksums over little-endian words
constexpr uint32_t kWalVersion = 3007000;
constexpr size_t kWalHeaderBytes = 32;
constexpr size_t kFrameHeaderBytes = 24;

void put_word(std::vector<uint8_t>& out, uint32_t value) {
  for (int shift = 24; shift >= 0; shift -= 8) out.push_back(static_cast<uint8_t>(value >> shift));
}

uint32_t word_at(Bytes bytes, size_t index) {
  uint32_t value = 0;
  std::memcpy(&value, &bytes[4 * index], sizeof value);
  return be32toh(value);
}

void add_to_sum(std::array<uint32_t, 2>& sum, Bytes bytes) {
  uint32_t first = sum[0];
  uint32_t second = sum[1];
  for (size_t at = 0; at < bytes.size(); at += 8) {
    uint64_t words = 0;
    std::memcpy(&words, &bytes[at], sizeof words);
    words = le64toh(words);
    first += static_cast<uint32_t>(words) + second;
    second += static_cast<uint32_t>(words >> 32) + first;
  }
  sum = {first, second};
}

void append_frame(WalCursor& cursor, uint32_t page_number, uint32_t ends_commit, const Page& page,
                  std::vector<uint8_t>& out) {
  put_word(out, page_number);
  put_word(out, ends_commit);
  add_to_sum(cursor.sum, Bytes(out).last(8));
  add_to_sum(cursor.sum, page);
  for (const uint32_t word : {cursor.salt[0], cursor.salt[1], cursor.sum[0], cursor.sum[1]})
    put_word(out, word);
  out.insert(out.end(), page.begin(), page.end());
  cursor.end += kFrameHeaderBytes + kPageBytes;
}

}  // namespace

WalCursor start_wal(uint64_t base, uint32_t random, std::vector<uint8_t>& out) {
  WalCursor cursor{.end = kWalHeaderBytes, .salt = {static_cast<uint32_t>(base), random}};
  out.clear();
  for (const uint32_t word : {kWalMagic, kWalVersion, kPageBytes, static_cast<uint32_t>(base >> 32),
                              cursor.salt[0], cursor.salt[1]}) {
    put_word(out, word);
  }
  add_to_sum(cursor.sum, out);
  for (const uint32_t word : cursor.sum) put_word(out, word);
  return cursor;
}

void append_frames(WalCursor& cursor, const PageSet& pages, const Page* first, std::vector<uint8_t>& out) {
  const uint32_t database_pages = first != nullptr ? pages_in_database(*first) : 0;
  out.reserve(out.size() + commit_bytes(pages.size()));
  for (const auto& [page_number, page] : pages) {
    append_frame(cursor, page_number, page_number == pages.rbegin()->first ? database_pages : 0, *page, out);
  }
  if (first != nullptr) append_frame(cursor, 1, database_pages, *first, out);
}

uint64_t commit_bytes(size_t pages) { return (pages + 1) * (kFrameHeaderBytes + kPageBytes); }

std::optional<WalContents> replay_wal(uint64_t pool, Bytes log) {
  if (log.size() < kWalHeaderBytes || word_at(log, 0) != kWalMagic || word_at(log, 2) != kPageBytes)
    return std::nullopt;
  std::array<uint32_t, 2> sum{};
  add_to_sum(sum, log.first(kWalHeaderBytes - 8));
  if (sum != std::array{word_at(log, 6), word_at(log, 7)}) return std::nullopt;

  WalContents contents;
  contents.commit = contents.base = (uint64_t{word_at(log, 3)} << 32) | word_at(log, 4);
  PageSet open;
  for (Bytes frame = log.subspan(kWalHeaderBytes); frame.size() >= kFrameHeaderBytes + kPageBytes;
       frame = frame.subspan(kFrameHeaderBytes + kPageBytes)) {
    const Bytes page = frame.subspan(kFrameHeaderBytes, kPageBytes);
    add_to_sum(sum, frame.first(8));
    add_to_sum(sum, page);
    if (word_at(frame, 2) != word_at(log, 4) || word_at(frame, 3) != word_at(log, 5) ||
        sum != std::array{word_at(frame, 4), word_at(frame, 5)} ||
        !verify_page(pool, word_at(frame, 0), page)) {
      break;
    }
    open[word_at(frame, 0)] = copy_page(page);
    if (word_at(frame, 1) == 0) continue;
    for (auto& [page_number, committed] : open) {
      contents.commit = std::max(contents.commit, generation_of(*committed));
      contents.pages[page_number] = std::move(committed);
    }
    open.clear();
  }
  return contents;
}

}  // namespace terrace
