#include <deque>
#include <thread>

#include "fs/control/client.h"
#include "tools/terrace/command.h"
#include "tools/terrace/prometheus.h"
#include "tools/terrace/stats_view.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {
namespace {

// Draws over the last frame, and changes no mode of the terminal, so Ctrl-C needs no tidying up.
std::string over_last_frame(const std::string& frame) {
  std::string drawn = "\x1b[H";
  std::vector<std::string> lines = split(frame.substr(0, frame.size() - 1), '\n');
  // A frame that scrolled would lose its top, with the pool's state. The cursor has the last row.
  if (const size_t rows = std::max<size_t>(terminal_height() - 1, 2); lines.size() > rows) {
    const size_t hidden = lines.size() - rows + 1;
    lines.resize(rows);
    lines.back() = fmt::format("({} more lines need a taller window)", hidden);
  }
  for (const std::string& line : lines) drawn += "\x1b[K" + clip(line, terminal_width()) + "\n";
  return drawn + "\x1b[J";
}

[[noreturn]] void watch_stats(ControlClient& client) {
  constexpr size_t kFramesAveraged = 3;
  const SystemClock clock;
  const bool in_place = is_terminal(STDOUT_FILENO);
  if (in_place) print("\x1b[2J");
  for (std::deque<std::pair<Duration, Json>> recent;; std::this_thread::sleep_for(std::chrono::seconds(1))) {
    recent.emplace_back(clock.steady(), client.call({"stats"}));
    if (recent.size() > kFramesAveraged + 1) recent.pop_front();
    const double seconds = std::max(seconds_of(recent.back().first - recent.front().first), 1e-3);
    const std::string frame =
        live_stats_text(recent.back().second, recent.front().second, seconds, client.call({"status"}));
    print(in_place ? over_last_frame(frame) : frame + "\n");
  }
}

int run_stats(const Arguments& arguments) {
  if (arguments.values.size() > 2) throw UsageError("give only one of --json, --prometheus and --watch");
  ControlClient client(arguments.text("MOUNT"));
  if (arguments.has("--watch")) watch_stats(client);
  const Json stats = client.call({"stats"});
  if (arguments.has("--json")) return print_json(stats), kExitSuccess;
  const Json status = client.call({"status"});
  print(arguments.has("--prometheus") ? prometheus_text(stats, status) : stats_text(stats, status));
  return kExitSuccess;
}

}  // namespace

Commands stats_commands() {
  return {{"stats",
           "Show the tiers, the hit rate and each disk's load",
           "COST is the space on the disks for each byte of data. Counts start at the mount.",
           {mount_operand(),
            json_flag(),
            {"--prometheus", "Print these figures and the pool's health as Prometheus metrics"},
            {"--watch", "Show a live view, until Ctrl-C"}},
           {"terrace stats --watch /mnt/pool"},
           run_stats}};
}

}  // namespace terrace::cli
