// Hard disks that sleep: what wakes them, and what their start is taken for.
#include <sys/prctl.h>

#include <array>
#include <future>

#include "tests/pool/films.h"

namespace terrace::test {
namespace {

using Disks = std::set<std::string>;

// Gives the pool's first disks no platters, and notes each other one that is used after ten minutes of rest.
class Night {
 public:
  Night(TestPool& pool, size_t ssds) : pool_(pool) {
    for (size_t disk = 1; disk <= ssds; ++disk)
      pool.disks.tamper(TestPool::disk(disk), [](SimDevice& device) { device.identity.rotational = false; });
    pool.reopen();
    pool.settle();
    for (size_t disk = ssds + 1; disk <= pool.paths().size(); ++disk)
      used_at_[TestPool::disk(disk)] = pool.clock.steady();
    pool.disks.before_call = [this](const SimCall& call) {
      const auto disk = used_at_.find(call.disk);
      if (call.kind == SimCallKind::kOther || disk == used_at_.end()) return;
      if (pool_.clock.steady() - std::exchange(disk->second, pool_.clock.steady()) >=
          std::chrono::minutes(10))
        woken_.insert(call.disk);
    };
    pass(std::chrono::hours(1));
    woken_.clear();
  }
  Night(const Night&) = delete;
  Night& operator=(const Night&) = delete;
  ~Night() { pool_.disks.before_call = nullptr; }

  void pass(Duration time) {
    for (; time > Duration{}; time -= std::chrono::minutes(30)) pool_.idle(std::chrono::minutes(30));
  }
  Disks take_woken() { return std::exchange(woken_, {}); }

 private:
  TestPool& pool_;
  std::map<std::string, Duration> used_at_;
  Disks woken_;
};

void look_at_everything(Films& films) {
  for (const std::string& directory : films.pool.list("")) {
    for (const std::string& name : films.pool.list(directory))
      films.pool.tree().attributes(films.pool.find(fmt::format("{}/{}", directory, name)));
  }
  films.pool.tree().volume_stats(kRootInode);
  films.pool.health();
  gather_stats(films.pool.pool());
  where(films.pool);
}

// An hour that begins so long from now.
WorkHours hour_in(TestPool& pool, Duration time) {
  const std::time_t seconds = (pool.clock.wall() + time) / std::chrono::seconds(1);
  std::tm local{};
  localtime_r(&seconds, &local);
  const auto from = static_cast<uint32_t>(local.tm_hour * 60 + local.tm_min);
  return {from, (from + 60) % (24 * 60)};
}

TEST_CASE("with one SSD, looking at the pool wakes no hard disk") {
  Films films({.sizes = equal_disks(5), .hot_disks = 1, .tuning = {.cached_pages = 1, .cached_inodes = 1}},
              8);
  Night night(films.pool, 1);
  look_at_everything(films);
  night.pass(std::chrono::hours(8));
  CHECK(night.take_woken().empty());
}

TEST_CASE("a day of scanning, playing two films and adding one wakes their homes and the parity disk") {
  Films films({.sizes = equal_disks(8), .hot_disks = 2});
  Night night(films.pool, 2);
  Disks expected = {"/disk8"};
  for (int hour = 0; hour < 24; ++hour) {
    look_at_everything(films);
    if (hour == 3 || hour == 5) {
      const std::string& path = films.paths.at(hour);
      films.pool.read(path);
      CHECK(night.take_woken() == Disks{films.home_of(path)});
    }
    if (hour == 7) {
      films.add(900 * kKiB);
      films.pool.sync();
      CHECK(night.take_woken().empty());
    }
    night.pass(std::chrono::hours(1));
  }
  expected.insert(films.home_of(films.paths.back()));
  CHECK(night.take_woken() == expected);
  CHECK(where(films.pool).mirrored_bytes == 0);
  films.pool.disks.before_call = nullptr;
  films.library.require_to_outlive(1);
}

TEST_CASE("work that can wait wakes disks only in the work hours") {
  Films films({.sizes = equal_disks(6), .hot_disks = 2}, 9);
  set_policy(films.pool.pool(), films.pool.find("d0"), {.layout = FileLayout::kStriped});
  Night night(films.pool, 2);
  set_work_hours(films.pool.pool(), hour_in(films.pool, std::chrono::hours(10)));
  films.library.add("d0/striped", 300 * kKiB);
  films.add(12 * kMiB);
  night.pass(std::chrono::hours(9));
  CHECK(night.take_woken().empty());
  CHECK(where(films.pool).mirrored_bytes == 12 * kMiB + 300 * kKiB);
  night.pass(std::chrono::hours(3));
  CHECK(night.take_woken().size() == 4);
  CHECK(where(films.pool).mirrored_bytes == 0);
  const DiskLoad disk = gather_stats(films.pool.pool()).disks.back();
  CHECK(disk.may_be_asleep);
  CHECK(disk.idle_seconds > 3600);
  CHECK(disk.woken_by.value().errand.work != nullptr);
}

TEST_CASE("work that can wait goes to disks that are awake anyway, and a rebuild does not wait") {
  Films films({.sizes = equal_disks(6), .hot_disks = 2}, 6);
  Night night(films.pool, 2);
  set_work_hours(films.pool.pool(), hour_in(films.pool, std::chrono::hours(20)));
  films.add(300 * kKiB);
  night.pass(std::chrono::hours(2));
  REQUIRE(where(films.pool).mirrored_bytes != 0);
  films.pool.run(JobKind::kScrub);
  films.pool.idle(std::chrono::minutes(1));
  CHECK(where(films.pool).mirrored_bytes == 0);
  night.pass(std::chrono::hours(1));
  films.pool.disks.unplug("/disk3");
  night.pass(std::chrono::hours(2));
  CHECK(disk_health(films.pool, 3).record.vacated);
}

TEST_CASE("stats names the file that woke a disk") {
  Films films({.sizes = equal_disks(4)}, 3);
  Night night(films.pool, 0);
  const std::string home = films.home_of(films.paths[1]);
  const InodeId film = films.pool.find(films.paths[1]);
  {
    const OnErrand errand({nullptr, film, static_cast<uint32_t>(getpid())});
    films.pool.read(film);
  }
  std::array<char, 16> this_program{};  // under an emulator it has the emulator's name
  REQUIRE(prctl(PR_GET_NAME, this_program.data()) == 0);
  for (const DiskLoad& disk : gather_stats(films.pool.pool()).disks) {
    CHECK(disk.woken_for == (disk.path == home ? films.paths[1] : ""));
    CHECK(disk.may_be_asleep == (disk.path != home));
    if (disk.path == home) CHECK(disk.woken_by.value().program == this_program.data());
  }
}

TEST_CASE("the disks of a striped file are started together") {
  TestPool pool({.sizes = equal_disks(5)});
  const InodeId file = pool.write("file", pattern(1, 3 * kMiB));
  pool.run(JobKind::kDemote);
  Night night(pool, 0);
  pool.read(file, 0, 4096);
  CHECK(night.take_woken().size() == 5);
}

TEST_CASE("a disk that starts is not raced, called slow or remembered as slow", "[threads]") {
  TestPool pool({.execution = Execution::kThreads});
  const std::string bytes = pattern(1, 20 * kKiB);
  const InodeId file = pool.write("file", bytes);
  pool.run(JobKind::kDemote);
  const DiskId disk = pool.first_stripe("file")->shards.front().disk;
  const MemberPtr member = pool.members().find(disk);
  configure(pool, Setting::kSleepAfter, "1s");
  pool.settle();
  while (!std::ranges::all_of(pool.members().all(),
                              [](const MemberPtr& one) { return one->spindle().may_be_asleep(); }))
    pool.step();
  const double seek = member->speed().seek_seconds();
  const uint64_t read_before = total_traffic(pool).shard_bytes_read;
  pool.disks.set_faults(member->view().path, {.hangs = true});
  auto read = std::async(std::launch::async, [&] { return pool.read(file, 0, 100); });
  while (!member->spindle().is_starting()) pool.step();
  CHECK(read.wait_for(2 * pool.environment.stalled_after) == std::future_status::timeout);
  CHECK(disk_health(pool, number(disk)).note.empty());
  pool.disks.set_faults(member->view().path, {});
  CHECK(read.get() == bytes.substr(0, 100));
  CHECK(member->speed().seek_seconds() == seek);
  // Beside its own block, one for starting each of the file's other disks.
  CHECK(total_traffic(pool).shard_bytes_read - read_before <= 3 * kBlockBytes);
}

}  // namespace
}  // namespace terrace::test
