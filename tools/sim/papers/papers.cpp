#include "tools/sim/papers/papers.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <string_view>

#include "tiering/base/error.h"
#include "tiering/base/text.h"
#include "tiering/placement/assimilation.h"
#include "tools/sim/papers/study.h"

namespace terrace::sim {
namespace {

struct Paper {
  std::string_view name;
  std::string_view title;
  void (*check)(Study&);
};

void study_brinkmann(Study& study) {
  study_assimilation(study);
  study_levels(study);
}

constexpr std::array<Paper, 5> kPapers = {
    {{"brinkmann", "Brinkmann, Salzwedel, Scheideler: placement", study_brinkmann},
     {"tavory", "Tavory, Dreizin, Gal, Feder: M-Landlord", study_tavory},
     {"korst", "Korst: choosing among copies", study_korst},
     {"sanders", "Sanders, Egner, Korst: parallel reads and queued writes", study_sanders},
     {"aerts", "Aerts, Korst, Verhaegh: scheduling by time", study_aerts}}};

}  // namespace

std::vector<ReadRequest> Study::random_reads(uint32_t count, uint32_t disks, uint32_t needed,
                                             uint32_t width) {
  std::vector<ReadRequest> requests(count);
  for (ReadRequest& request : requests) {
    request.needed = needed;
    request.options.reserve(width);
    for (const uint32_t slot : choose_slots(random_.next(), disks, width)) {
      request.options.push_back({slot - 1, 1});
      std::swap(request.options.back(), request.options[random_.below(request.options.size())]);
    }
  }
  return requests;
}

std::vector<std::string> paper_names() {
  std::vector<std::string> names;
  names.reserve(kPapers.size());
  for (const Paper& paper : kPapers) names.emplace_back(paper.name);
  return names;
}

bool check_papers(const PapersOptions& options, std::ostream& out) {
  const std::string& directory = options.plot_directory;
  if (!directory.empty()) {
    std::error_code error;
    std::filesystem::create_directories(directory, error);
    if (error) fail(error.value(), "cannot create {}: {}", quote(directory), error.message());
  }
  int held = 0;
  int missed = 0;
  int departures = 0;
  for (const Paper& paper : kPapers) {
    if (!options.only.empty() && std::ranges::count(options.only, paper.name) == 0) continue;
    out << paper.title << "\n\n" << std::flush;
    Study study(options.seed, options.short_form);
    paper.check(study);
    out << format_table(study.rows(), "<<<<") << '\n';
    if (!directory.empty() && !study.charts().empty()) {
      save_charts(fmt::format("{}/{}.svg", directory, paper.name), study.charts());
    }
    held += study.held();
    missed += study.missed();
    departures += study.departures();
  }
  out << fmt::format("Claims held: {}. Missed: {}. Departures by design: {}.\n", held, missed, departures);
  return missed == 0;
}

}  // namespace terrace::sim
