#include "fs/control/drive_book.h"

#include "tests/catch.h"

namespace terrace {
namespace {

class SetClock final : public Clock {
 public:
  Duration wall() const override { return now; }
  Duration steady() const override { return now; }
  Duration now = std::chrono::hours(500'000);
};

size_t warnings_in(const DriveBook& book) {
  Health health{.disks = {{.record = {.id = DiskId{1}}, .state = "online"}}};
  book.describe(health, "/mnt/pool");
  return health.findings.size();
}

}  // namespace

TEST_CASE("a drive's growing count warns for a month, and another drive in its place starts afresh") {
  SetClock clock;
  DriveBook book(clock, "");
  book.note(DiskId{1}, {{.serial = "A", .sectors = {.reallocated = 8}}}, true);
  CHECK(warnings_in(book) == 0);
  book.note(DiskId{1}, {{.serial = "A", .sectors = {.reallocated = 9}}}, true);
  clock.now += std::chrono::days(29);
  book.note(DiskId{1}, {}, false);
  CHECK(warnings_in(book) == 1);
  clock.now += std::chrono::days(2);
  CHECK(warnings_in(book) == 0);
  book.note(DiskId{1}, {{.serial = "B", .sectors = {.reallocated = 100}}}, true);
  CHECK(warnings_in(book) == 0);
}

}  // namespace terrace
