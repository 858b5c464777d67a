#include "tiering/store/fence.h"

namespace terrace {

AtExit Fence::pass() {
  const MutexLock lock(mutex_);
  if (closed_) {
    ++waiting_;
    while (closed_) changed_.wait(mutex_);
    if (--waiting_ == 0) changed_.notify_all();
  }
  ++passing_;
  return AtExit([this] {
    const MutexLock relock(mutex_);
    if (--passing_ == 0 && closed_) changed_.notify_all();
  });
}

AtExit Fence::close() {
  const MutexLock lock(mutex_);
  // Those whom the last snapshot has held up go first.
  while (closed_ || waiting_ != 0) changed_.wait(mutex_);
  closed_ = true;
  while (passing_ != 0) changed_.wait(mutex_);
  return AtExit([this] {
    const MutexLock relock(mutex_);
    closed_ = false;
    changed_.notify_all();
  });
}

}  // namespace terrace
