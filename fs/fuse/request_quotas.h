// Keeps requests of one kind from taking all threads. Thread-safe.
//
// A hundred programs may all wait for room to write. Only some of their requests get a thread to wait on.
// The others are parked, and each is served by the thread that ends one of the same kind.
#pragma once

#include <array>
#include <deque>
#include <memory>
#include <optional>

#include "codec/bytes.h"
#include "tiering/base/mutex.h"

namespace terrace {

struct KernelRequest {
  std::shared_ptr<AlignedBuffer> memory;
  MutableBytes bytes;  // at the start of that
};

// What a request may have to wait for.
enum class RequestKind {
  kWriting,   // room in the buffer, the hot tier or the pool
  kSyncing,   // a flush and a commit
  kChanging,  // of names or attributes: room in the catalog, or a flush
  kReading,   // shards
  kLooking,   // catalog pages at most. These have no quota
};

RequestKind kind_of_request(Bytes request);

class RequestQuotas {
 public:
  // How many threads each kind may have. Writers all fill one buffer, and one commit serves many who sync.
  static constexpr std::array<size_t, 4> kQuotas = {8, 16, 16, 32};

  // False if it has been parked.
  bool admit(RequestKind kind, const KernelRequest& request);
  // Call it once an admitted request has been served. It may give a parked one, which counts as admitted.
  std::optional<KernelRequest> finish(RequestKind kind);

 private:
  struct Line {
    size_t served = 0;
    std::deque<KernelRequest> parked;
  };

  Mutex mutex_;
  std::array<Line, kQuotas.size()> lines_ GUARDED_BY(mutex_);
  size_t parked_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace terrace
