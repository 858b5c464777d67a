// Salvage: copies out whatever can be read of a pool that is not mounted. It needs no quorum and no
// current catalog, and changes nothing on the members.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "tiering/disk/discovery.h"

namespace terrace {

// Added to a name. A file has its own name only once it is whole.
inline constexpr char kPartialMark[] = ".terrace-partial";
inline constexpr char kNewerMark[] = ".terrace-newer";
inline constexpr char kRenamedMark[] = ".terrace-renamed";

enum class ShortfallKind {
  kPartial,     // some bytes cannot be read
  kChanged,     // written after the catalog: its own name has the older version
  kNameless,    // in lost+found, or under another name
  kAttributes,  // whole, but for an owner, mode, time, xattr or hard link
  kFailed,      // not copied at all
};

struct Shortfall {
  ShortfallKind kind{};
  std::string path;  // in the pool, as bytes; "." for the root or the pool as a whole
  std::string what;  // printable
};

struct ExportReport {
  uint64_t files = 0;  // names of all types that came out whole
  uint64_t bytes = 0;  // written, those of partial files too
  uint64_t shortfalls = 0;
  bool catalog_is_current = false;  // if not, later changes of names, sizes and attributes leave no trace

  bool complete() const { return shortfalls == 0; }
};

// Each may be empty.
struct ExportListener {
  std::function<void(const std::string&)> note;
  std::function<void(const Shortfall&)> shortfall;
  std::function<void(uint64_t done_bytes, uint64_t total_bytes)> progress;
};

// `destination` is a real directory, new or empty, outside every member. Durable on return. Throws
// only if the destination is refused or fills up, if the catalog is of a later release, or if it
// lacks the snapshot that is to be copied instead of the live tree.
ExportReport export_pool(const Environment& environment, Discovery discovery, const std::string& destination,
                         const ExportListener& listener,
                         const std::optional<std::string>& snapshot = std::nullopt);

}  // namespace terrace
