// terrace-sim: checks Terrace's algorithms against their papers, and sizes a hot tier from a trace.
#include <CLI/CLI.hpp>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

#include "codec/reed_solomon.h"
#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/sim/papers/papers.h"
#include "tools/sim/replay/replay.h"

namespace terrace::sim {
namespace {

constexpr int kExitFailure = 1;
constexpr int kExitUsage = 2;

struct ReplayCommand {
  std::string trace;
  std::string plot;
  ReplayOptions options;
};

// Turns what `parse` accepts into a plain number, and its complaint into a usage error.
CLI::Validator quantity(uint64_t (*parse)(std::string_view), uint64_t least, const std::string& least_text) {
  return {[=](std::string& text) -> std::string {
            try {
              const uint64_t value = parse(text);
              if (value < least)
                return fmt::format("{} is too small: the least is {}", quote(text), least_text);
              text = std::to_string(value);
              return "";
            } catch (const Error& error) {
              return error.what();
            }
          },
          ""};
}

CLI::App* add_papers(CLI::App& app, PapersOptions& options) {
  CLI::App* command = app.add_subcommand("papers", "Check the algorithms against the five papers' figures");
  command->add_option("paper", options.only, "Only these papers")
      ->transform(CLI::IsMember(paper_names(), CLI::ignore_case));
  command->add_flag("--short", options.short_form, "Take seconds, with smaller samples");
  command->add_option("--seed", options.seed, "Seed of the random samples (default 1)")->type_name("N");
  command->add_option("--plots", options.plot_directory, "Write SVG plots into this directory")
      ->type_name("DIR");
  command->footer("Exits with 1 if a claim is missed.\n\nExample:\n  terrace-sim papers --short korst aerts");
  return command;
}

void add_replay(CLI::App& app, ReplayCommand& replay) {
  CLI::App* command =
      app.add_subcommand("replay", "Show cost and hit rate against hot-tier size, for a trace");
  ReplayOptions& options = replay.options;
  const auto nanoseconds = [](std::string_view text) {
    return static_cast<uint64_t>(parse_duration(text).count());
  };
  command->add_option("TRACE", replay.trace, "The trace's file, or - for standard input")
      ->required()
      ->type_name("");
  command->add_option("--sizes", options.sizes, "Hot sizes to try (default: eight, up to one that holds all)")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->transform(quantity(parse_size, 0, "0"))
      ->type_name("SIZE,SIZE");
  command->add_option("--plot", replay.plot, "Write the results as an SVG plot")->type_name("FILE");
  command
      ->add_option("--object-size", options.object_bytes,
                   "Cut files and devices into such objects (default 8M)")
      ->transform(quantity(parse_size, 512, "512 bytes"))
      ->type_name("SIZE");
  command->add_option("--redundancy", options.redundancy, "Further copies of a modified object (default 1)")
      ->check(CLI::Range(0U, kMaxParityShards).description(""))
      ->type_name("M");
  command
      ->add_option_function<double>(
          "--seek", [&options](const double& time) { options.costs.seek_seconds = time / 1e9; },
          "Seek time of a cold disk (default 8ms)")
      ->transform(quantity(nanoseconds, 0, "0"))
      ->type_name("TIME");
  command
      ->add_option("--speed", options.costs.bytes_per_second, "Bytes a second of a cold disk (default 150MB)")
      ->transform(quantity(parse_size, 1000, "1kB"))
      ->type_name("SIZE");
  command->footer(
      "Reads CloudPhysics and MSR Cambridge CSV, fio's iolog, and object,op,size rows.\n\n"
      "Example:\n  terrace-sim replay trace.csv --sizes 10G,50G,200G --plot sizes.svg");
}

void run_replay(const ReplayCommand& command) {
  const bool piped = command.trace == "-";
  std::ifstream file;
  if (!piped) {
    file.open(command.trace, std::ios::binary);
    if (!file) fail_errno("open", command.trace);
  }
  if (std::error_code absent;
      std::filesystem::equivalent(piped ? "/dev/stdin" : command.trace, command.plot, absent)) {
    fail(EINVAL, "the plot would overwrite the trace {}: give it another name", quote(command.plot));
  }
  Replay replay(command.options);
  read_trace(piped ? std::cin : file, piped ? "standard input" : command.trace,
             [&](const TraceRequest& request) { replay.add(request); });
  const ReplayResult result = replay.finish();
  std::cout << format_replay(result) << std::flush;
  if (!command.plot.empty()) save_charts(command.plot, chart_replay(result));
}

int run(int argc, char** argv) {
  CLI::App app("Runs Terrace's placement, tiering and scheduling code without a pool.", "terrace-sim");
  PapersOptions papers;
  ReplayCommand replay;
  const CLI::App* papers_command = add_papers(app, papers);
  add_replay(app, replay);
  app.require_subcommand(1);
  app.footer("Examples:\n  terrace-sim papers --short\n  terrace-sim replay trace.csv --plot sizes.svg");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }
  bool passed = true;
  if (papers_command->parsed()) {
    passed = check_papers(papers, std::cout);
  } else {
    run_replay(replay);
  }
  if (!std::cout.flush()) fail_errno("write to", "standard output");
  return passed ? 0 : kExitFailure;
}

}  // namespace
}  // namespace terrace::sim

int main(int argc, char** argv) {
  try {
    return terrace::sim::run(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "terrace-sim: %s\n", error.what());
    return terrace::sim::kExitFailure;
  }
}
