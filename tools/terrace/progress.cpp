#include "tools/terrace/progress.h"

#include <algorithm>
#include <cstdio>
#include <thread>

#include "tiering/base/units.h"
#include "tools/terrace/terminal.h"

namespace terrace::cli {

using namespace std::chrono_literals;

std::string job_progress(const Json& job) {
  if (number_at(job, "total_bytes") == 0) return "starting";
  std::string text =
      fmt::format("{}, {} of {}", percent(number_at(job, "done_bytes"), number_at(job, "total_bytes")),
                  size_at(job, "done_bytes"), size_at(job, "total_bytes"));
  if (job.at("seconds_left").is_null()) return text;
  const std::chrono::seconds left(std::max<uint64_t>(number_at(job, "seconds_left"), 1));
  return fmt::format("{}, {} left", text, format_duration(left));
}

ProgressDisplay::~ProgressDisplay() {
  if (drawn_) std::fputs("\r\x1b[K", stderr);
}

void ProgressDisplay::show_and_pause(const Json& job) {
  const Duration now = clock_.steady();
  const std::string holdup = job.is_object() ? text_at(job, "message") : "";
  if (std::exchange(holdup_, holdup) != holdup && !holdup.empty()) {
    if (std::exchange(drawn_, false)) std::fputs("\r\x1b[K", stderr);
    tell(fmt::format("{} is held up: {}", text_at(job, "kind"), holdup));
  }
  if (job.is_object() && is_terminal(STDERR_FILENO) && now - began_ > 300ms) {
    const std::string line =
        fmt::format("{} {} {}", text_at(job, "kind"),
                    bar(number_at(job, "done_bytes"), number_at(job, "total_bytes"), 24), job_progress(job));
    std::fprintf(stderr, "\r%s\x1b[K", clip(line, terminal_width() - 1).c_str());
    drawn_ = true;
  } else if (job.is_object() && now - last_line_ > std::clamp<Duration>((now - began_) / 4, 5s, 10min)) {
    std::fprintf(stderr, "%s: %s\n", text_at(job, "kind").c_str(), job_progress(job).c_str());
    last_line_ = now;
  }
  std::this_thread::sleep_for(std::clamp<Duration>((now - began_) / 10, 5ms, 100ms));
}

Json follow_job(ControlClient& client, uint64_t id, const Arguments& arguments) {
  ControlRequest request{"job", {{"job", std::to_string(id)}}};
  if (!arguments.has("--no-wait")) request.arguments["waits"] = "";
  for (ProgressDisplay display;;) {
    Json job = client.call(request);
    if (job.at("state") != "running" || arguments.has("--no-wait")) return job;
    display.show_and_pause(job);
  }
}

int announce_job(const Json& job, const std::string& subject) {
  const std::string name = text_at(job, "kind") + (subject.empty() ? "" : " " + subject);
  if (job.at("state") == "running") {
    print(wrap("", fmt::format("{}: running as job {}", name, number_at(job, "id"))));
  } else if (job.at("state") == "done") {
    print(wrap("", fmt::format("{}: {}", name, text_at(job, "message"))));
  } else {
    tell(fmt::format("{} {}: {}", name, job.at("state") == "failed" ? "failed" : "did not finish",
                     text_at(job, "message")));
    return kExitFailure;
  }
  return kExitSuccess;
}

int finish_job(ControlClient& client, const Json& started, const Arguments& arguments) {
  Json job = follow_job(client, number_at(started, "job"), arguments);
  if (!arguments.has("--json")) return announce_job(job);
  if (started.contains("disk")) job["disk"] = started.at("disk");
  print_json(job);
  return job.at("state") == "running" || job.at("state") == "done" ? kExitSuccess : announce_job(job);
}

}  // namespace terrace::cli
