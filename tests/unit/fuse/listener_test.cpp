#include "fs/fuse/listener.h"

#include <linux/fuse.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <set>

#include "tests/catch.h"

namespace terrace {
namespace {

// Stands in for the kernel. A request is a number, and those under 1000 wait until they are let go.
class Kernel {
 public:
  Kernel() {
    std::array<int, 2> ends{};
    REQUIRE(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) == 0);
    ours_ = Descriptor(ends[0]);
    device_ = Descriptor(ends[1]);
    listener.emplace(device_.get(), 64,
                     [this](MutableBytes request, const auto&) { serve(load_u64(request.subspan(8))); });
  }
  ~Kernel() {
    let_go();
    listener.reset();
  }

  void send(uint64_t number, fuse_opcode opcode = FUSE_LOOKUP) const {
    const fuse_in_header request{.opcode = opcode, .unique = number};
    REQUIRE(write(ours_.get(), &request, sizeof request) == sizeof request);
  }
  void let_go() {
    const std::lock_guard lock(mutex_);
    held_ = false;
    changed_.notify_all();
  }
  void unmount() { ours_ = Descriptor(); }
  std::vector<uint64_t> await_served(size_t count) {
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, std::chrono::seconds(60), [&] { return served_.size() >= count; });
    std::ranges::sort(served_);
    return served_;
  }

  std::optional<Listener> listener;

 private:
  void serve(uint64_t number) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return number >= 1000 || !held_; });
    served_.push_back(number);
    changed_.notify_all();
  }

  Descriptor ours_;
  Descriptor device_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<uint64_t> served_;
  bool held_ = true;
};

TEST_CASE("requests that hang, each after quick ones, hold up no other", "[threads]") {
  Kernel kernel;
  size_t quick = 0;
  for (uint64_t hanging = 0; hanging < 25; ++hanging) {
    // Also after the listener has come to rest.
    if (hanging % 2 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(5));
    kernel.send(hanging);
    for (int i = 0; i < 10; ++i) {
      kernel.send(1000 + quick++);
      REQUIRE(kernel.await_served(quick).size() == quick);
    }
  }
  kernel.let_go();
  CHECK(kernel.await_served(quick + 25).size() == quick + 25);
}

TEST_CASE("every request is served once, also when there are more than threads", "[threads]") {
  Kernel kernel;
  std::vector<uint64_t> sent;
  for (uint64_t number = 880; number < 4000; ++number) {
    kernel.send(sent.emplace_back(number));
    if (number != 1010) continue;
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    kernel.let_go();
  }
  CHECK(kernel.await_served(sent.size()) == sent);
}

TEST_CASE("hundreds of requests of one kind that hang hold up none of another", "[threads]") {
  const std::array kinds = {FUSE_WRITE, FUSE_FSYNC, FUSE_UNLINK, FUSE_READ, FUSE_STATFS};
  Kernel kernel;
  uint64_t hanging = 0;
  size_t quick = 0;
  for (size_t kind = 0; kind + 1 < kinds.size(); ++kind) {
    for (int i = 0; i < 200; ++i) kernel.send(hanging++, kinds.at(kind));
    for (size_t other = kind + 1; other < kinds.size(); ++other) {
      kernel.send(1000 + quick++, kinds.at(other));
      REQUIRE(kernel.await_served(quick).size() == quick);
    }
  }
  kernel.let_go();
  const std::vector<uint64_t> served = kernel.await_served(hanging + quick);
  CHECK(std::set(served.begin(), served.end()).size() == hanging + quick);
}

TEST_CASE("an unmount ends the listening, and is no error", "[threads]") {
  Kernel kernel;
  pollfd ended{kernel.listener->ended(), POLLIN};
  CHECK(poll(&ended, 1, 0) == 0);
  kernel.unmount();
  CHECK(poll(&ended, 1, 60'000) == 1);
  CHECK(kernel.listener->error() == 0);
}

}  // namespace
}  // namespace terrace
