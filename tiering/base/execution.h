#pragma once

namespace terrace {

enum class Execution {
  kThreads,
  kInline,  // all on the caller's thread, so that a run is repeatable
};

}  // namespace terrace
