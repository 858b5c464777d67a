#include "tools/terrace/web/site.h"

#include <ctime>

#include "tiering/base/text.h"
#include "tiering/base/units.h"
#include "tools/terrace/command.h"
#include "tools/terrace/plan.h"
#include "tools/terrace/prometheus.h"
#include "tools/terrace/web/page_files.h"
#include "tools/terrace/web/privacy.h"

namespace terrace::cli {
namespace {

HttpResponse json_response(const Json& value, unsigned status = 200) {
  return {status, "application/json", json_text(value) + "\n"};
}

// As `terrace plan`, for the failure domains that take coded data. Null if they are too few.
Json plan_of_pool(const Json& status, const std::vector<uint64_t>& added) {
  std::map<std::string, uint64_t> domains;
  for (const Json& disk : status.at("disks")) {
    if (disk.at("class") != "hot" && part_of(disk, "leaving") != true)
      domains[text_in(disk, "domain")] += number_in(disk, "capacity_bytes").value_or(0);
  }
  std::vector<uint64_t> sizes = added;
  for (const auto& entry : domains) {
    if (entry.second != 0) sizes.push_back(entry.second);
  }
  const auto redundancy = status.at("redundancy").get<uint32_t>();
  return sizes.size() > redundancy ? plan_report(sizes, redundancy) : Json();
}

std::vector<uint64_t> added_disks(const HttpRequest& request) {
  constexpr size_t kMostAdded = 16;
  std::vector<uint64_t> sizes;
  for (const std::string& typed :
       request.query.contains("add") ? split(request.query.at("add"), ',') : std::vector<std::string>())
    sizes.push_back(parse_disk_size(typed));
  if (sizes.size() > kMostAdded) throw UsageError(fmt::format("add at most {} disks", kMostAdded));
  return sizes;
}

uint64_t asked_directory(const HttpRequest& request) {
  const std::optional<uint64_t> inode =
      request.query.contains("inode") ? parse_whole_number(request.query.at("inode")) : 1;
  if (!inode) throw UsageError("an inode is a whole number");
  return *inode;
}

const char* trouble_name(int code) {
  if (code == ENOENT || code == ESHUTDOWN) return "unmounted";
  return code == ENOTCONN ? "dead" : code == ETIMEDOUT ? "silent" : "unreachable";
}

}  // namespace

Json Site::status(bool shows_names) {
  return shows_names ? link_.status() : status_without_names(link_.status());
}

Json Site::stats(bool shows_names) {
  return shows_names ? link_.stats() : stats_without_names(link_.stats());
}

// All that the page shows at once. That the pool is gone is an answer too.
Json Site::overview(bool shows_names) {
  Json all = {{"time", std::time(nullptr)},
              {"mount_point", link_.mount_point()},
              {"shows_names", shows_names},
              {"trouble", nullptr}};
  try {
    const Json now = status(shows_names);
    all["status"] = now;
    all["plan"] = plan_of_pool(now, {});
    // These would wait for the disk that has held that up.
    if (now.at("fresh") == false) return all;
    all["stats"] = stats(shows_names);
    if (now.value("snapshots", 0) != 0) all["snapshots"] = link_.snapshots();
  } catch (const Error& error) {
    if (!all.contains("status"))
      all["trouble"] = {{"kind", trouble_name(error.code())}, {"message", error.what()}};
  }
  return all;
}

HttpResponse Site::answer_from_pool(const HttpRequest& request, bool shows_names) {
  const std::string& path = request.path;
  if (path == "/metrics")
    return {200, "text/plain; version=0.0.4; charset=utf-8",
            prometheus_text(stats(false), status(shows_names))};
  if (path == "/api/overview") return json_response(overview(shows_names));
  if (path == "/api/status") return json_response(status(shows_names));
  if (path == "/api/stats") return json_response(stats(shows_names));
  if (path == "/api/jobs") return json_response(link_.jobs());
  if (path == "/api/snapshots") return json_response(link_.snapshots());
  if (path == "/api/quotas")
    return json_response({{"quotas", status(shows_names).value("quotas", Json::array())}});
  if (path == "/api/history") return json_response(history_.report(std::time(nullptr)));
  if (path == "/api/plan") return json_response(plan_of_pool(link_.status(), added_disks(request)));
  if (path == "/api/config") {
    Json settings = link_.settings();
    settings.erase("remarks");
    return json_response(settings);
  }
  if (path != "/api/browse") return {.status = 404, .body = "There is no such page.\n"};
  if (!shows_names) return json_response({{"error", "the names of files take the token"}}, 401);
  return json_response(sums_.browse(asked_directory(request), request.query.contains("afresh")));
}

HttpResponse Site::answer(const HttpRequest& request) {
  const Clearance clearance = access_.clearance_of(request);
  if (clearance == Clearance::kWrongHost)
    return {.status = 421,
            .body = "This server does not go by that name. Add it with 'terrace web --host NAME'.\n"};
  if (clearance == Clearance::kNothing)
    return {.status = 401,
            .body = "Give the token as the password, with any user name.\n",
            .asks_for_password = true};
  if (std::optional<HttpResponse> file = page_file(request.path)) return std::move(*file);
  try {
    return answer_from_pool(request, clearance == Clearance::kAll);
  } catch (const UsageError& error) {
    return json_response({{"error", error.what()}}, 400);
  } catch (const std::exception& error) {
    return json_response({{"error", error.what()}}, 503);
  }
}

}  // namespace terrace::cli
