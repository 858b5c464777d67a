#pragma once

#include <optional>
#include <string>

namespace terrace {

enum class Urgency {
  kRoutine,  // small work may wait for more to gather
  kNow,      // someone waits for the pool to come to rest
  kSpace,    // a write would otherwise fail
};

// Background work that goes in short steps. Whoever takes a step holds its task's turn (tasks.h).
class Chore {
 public:
  virtual ~Chore() = default;
  // False if there was nothing to do; it has then touched no member.
  virtual bool step(Urgency urgency) = 0;
  // After a step that did nothing: why it has had to leave work undone, if it has.
  virtual std::optional<std::string> obstacle() const { return std::nullopt; }
};

}  // namespace terrace
