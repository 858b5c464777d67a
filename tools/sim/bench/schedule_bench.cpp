// What schedule_batch() costs and gains against LS, on batches like the daemon's largest.
#include <fmt/format.h>

#include <array>
#include <ctime>
#include <vector>

#include "tiering/base/random.h"
#include "tiering/placement/assimilation.h"
#include "tiering/schedule/schedule.h"

namespace terrace {
namespace {

constexpr uint32_t kDisks = 24;
constexpr size_t kRequests = 64;
constexpr size_t kBatches = 1000;

void compare(uint32_t needed, uint32_t width, bool equal_times) {
  Random random(1);
  const auto up_to = [&](double seconds) { return seconds * static_cast<double>(random.below(1000)) / 1000; };
  std::vector<double> busy(kDisks);
  for (double& seconds : busy) seconds = up_to(0.03);
  std::vector<std::vector<ReadRequest>> batches(kBatches, std::vector<ReadRequest>(kRequests, {{}, needed}));
  for (auto& batch : batches) {
    for (ReadRequest& request : batch) {
      Ranking ranking(random.next(), kDisks);
      request.options.resize(width);
      for (ReadOption& option : request.options)
        option = {ranking.next() - 1, 0.01 + up_to(equal_times ? 0 : 0.01)};
    }
  }
  const auto measure = [&](auto method) {
    double finish = 0;
    const std::clock_t start = std::clock();
    for (const auto& batch : batches) finish += finish_time(busy, batch, method(busy, batch));
    return std::array{static_cast<double>(std::clock() - start) * 1e6 / CLOCKS_PER_SEC / kBatches, finish};
  };
  const auto in_order = measure(schedule_in_order);
  const auto best = measure(schedule_batch);
  fmt::print("{:2} of {:2}, {:7} times: {:3.0f} us a batch, {:4.1f} x LS; ends at {:.2f} x LS\n", needed,
             width, equal_times ? "equal" : "unequal", best[0], best[0] / in_order[0], best[1] / in_order[1]);
}

}  // namespace
}  // namespace terrace

int main() {
  for (const bool equal_times : {true, false}) {
    terrace::compare(1, 2, equal_times);
    terrace::compare(4, 6, equal_times);
    terrace::compare(10, 13, equal_times);
  }
}
