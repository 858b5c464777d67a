// Reads traces: the CloudPhysics and MSR Cambridge CSV layouts, fio's iolog, and object,op,size rows.
#pragma once

#include <cstdint>
#include <functional>
#include <istream>
#include <string>
#include <string_view>

namespace terrace::sim {

struct TraceRequest {
  enum class Target { kObject, kFile, kDevice };
  Target target = Target::kObject;
  std::string name;
  bool write = false;
  uint64_t offset = 0;  // 0 for an object
  uint64_t length = 0;
  bool operator==(const TraceRequest&) const = default;
};

// Finds the layout, and hands over each request as it is read. Throws EINVAL with `name` and the line
// number for a row that it cannot read, and if there is no request at all.
void read_trace(std::istream& input, std::string_view name,
                const std::function<void(const TraceRequest&)>& take);

}  // namespace terrace::sim
