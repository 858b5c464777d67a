#include "tiering/catalog/page_reader.h"

#include <algorithm>
#include <utility>

#include "tiering/base/log.h"
#include "tiering/base/text.h"
#include "tiering/catalog/page_writes.h"

namespace terrace {
namespace {

// A replica that has been silent for so long is not waited for, if another can give the page.
constexpr Duration kSecondOpinion = std::chrono::milliseconds(250);
// A hard disk reads so much on each side of a wanted page, into the kernel's cache. It costs a tenth of a
// seek, and one lookup's other pages are mostly there: rows that were made together lie together.
constexpr uint64_t kNeighbourhoodBytes = 64 << 10;
constexpr double kSeekOfHardDisk = 0.001;

bool is_late(const Member& member) { return member.stuck_for() >= kSecondOpinion; }

// Hard disks are left to sleep, if another replica will do.
std::vector<MemberPtr> without_sleepers(std::vector<MemberPtr> members) {
  const auto can_sleep = [](const MemberPtr& member) { return member->spindle().can_sleep(); };
  if (std::ranges::any_of(members, [&](const MemberPtr& member) {
        return !can_sleep(member) && member->readable() && !member->stalled();
      }))
    std::erase_if(members, can_sleep);
  return members;
}

}  // namespace

void PageReader::use(std::vector<MemberPtr> replicas) {
  const MutexLock lock(mutex_);
  replicas_ = std::move(replicas);
}

std::vector<MemberPtr> PageReader::replicas_from_home(uint32_t page_number) const {
  const MutexLock lock(mutex_);
  std::vector<MemberPtr> members = replicas_;
  if (!members.empty())
    std::rotate(members.begin(), members.begin() + (page_number - 1) / kPagesInHomeRun % std::ssize(members),
                members.end());
  return members;
}

PagePtr PageReader::read_cached(uint32_t page_number) {
  const uint64_t expected = generations_->of(page_number);
  PagePtr agreed;
  std::vector<MemberPtr> members = replicas_from_home(page_number);
  // Looking in the page cache may start a read.
  if (expected != Generations::kUnknown) members = without_sleepers(std::move(members));
  for (const MemberPtr& member : members) {
    const auto cached =
        member->read_promptly(file_, page_offset(page_number), kPageBytes, Caching::kBuffered);
    if (!cached && expected != Generations::kUnknown) continue;
    // A bad copy is left to read(), which repairs it.
    const std::optional<uint64_t> generation =
        cached ? verify_page(pool_, page_number, cached->bytes()) : std::nullopt;
    if (expected != Generations::kUnknown)
      return generation == expected ? copy_page(cached->bytes()) : nullptr;
    if (!generation || (agreed && generation_of(*agreed) != generation)) return nullptr;
    if (!agreed) agreed = copy_page(cached->bytes());
  }
  if (agreed) generations_->note(page_number, generation_of(*agreed));
  return agreed;
}

PageReader::Answer PageReader::ask(const MemberPtr& member, const PageRequest& request, Caching caching,
                                   uint64_t margin) const {
  const uint64_t first = page_offset(request.numbers.front());
  const uint64_t offset = first - std::min(first, margin);
  const size_t bytes = page_offset(request.numbers.back() + 1) + margin - offset;
  const auto buffer = std::make_shared<AlignedBuffer>(bytes);
  // Reads that the page cache may serve say nothing about the disk's speed.
  const uint64_t timed_bytes = caching == Caching::kDirect ? bytes : 0;
  return {member, offset, buffer,
          member->read(request.lane, timed_bytes, [buffer, offset, caching, name = file_](Volume& volume) {
            const auto file = caching == Caching::kDirect ? volume.disk().open(name, Access::kRead, caching)
                                                          : volume.open(name, Access::kRead, caching);
            std::ranges::fill(buffer->bytes().subspan(file->read(offset, buffer->bytes())), 0);
          })};
}

void PageReader::hear(Answer& answer, Search& search) const {
  const std::span<const uint32_t> numbers = search.request.numbers;
  answer.heard = true;
  answer.generations.resize(numbers.size());
  for (size_t i = 0; i < numbers.size() && answer.operation->succeeded(); ++i) {
    const Bytes page = answer.buffer->bytes().subspan(page_offset(numbers[i]) - answer.offset, kPageBytes);
    const std::optional<uint64_t> generation = answer.generations[i] = verify_page(pool_, numbers[i], page);
    if (!generation || *generation < search.expected[i] || *generation > search.request.as_of) continue;
    if (!search.found[i] || generation_of(*search.found[i]) < *generation) search.found[i] = copy_page(page);
  }
}

// Waits for every answer, but for a slow one only until the others have every page. False if one is lacking.
bool PageReader::gather(std::vector<Answer>& answers, Search& search) const {
  // Unless the generations are known, a replica that is merely busy may be the one with the newer page.
  const bool hurried = search.request.reading == Reading::kOnDemand && search.knows_generations();
  while (true) {
    std::vector<OperationPtr> pending;
    bool all_slow = true;
    for (Answer& answer : answers) {
      if (answer.heard) continue;
      if (answer.operation->done()) {
        hear(answer, search);
        continue;
      }
      answer.member->check_pulse();
      pending.push_back(answer.operation);
      all_slow = all_slow && (hurried ? is_late(*answer.member) : answer.member->stalled());
    }
    const bool complete = std::ranges::find(search.found, nullptr) == search.found.end();
    if (pending.empty() || (complete && all_slow)) return complete;
    Operation::wait_any(pending, kSecondOpinion / 5);
  }
}

bool PageReader::read_from_one(Search& search) const {
  const PageRequest& request = search.request;
  const std::vector<MemberPtr> replicas = replicas_from_home(request.numbers.front());
  std::vector<MemberPtr> members = without_sleepers(replicas);
  // A second opinion that has to wake a disk is worth a longer wait.
  const auto gives_up_on = [spares = members.size() < replicas.size()](const Member& member) {
    return spares ? member.stalled() : is_late(member);
  };
  std::erase_if(members,
                [&](const MemberPtr& member) { return !member->readable() || gives_up_on(*member); });
  if (members.empty()) return false;
  const MemberPtr chosen = request.reading == Reading::kOnDemand
                               ? *std::ranges::min_element(members, {}, &Member::busy_seconds)
                               : members.front();
  const bool with_neighbours =
      request.reading == Reading::kOnDemand && chosen->speed().seek_seconds() >= kSeekOfHardDisk;
  Answer answer = ask(chosen, request, Caching::kBuffered, with_neighbours ? kNeighbourhoodBytes : 0);
  while (!Operation::wait_any({&answer.operation, 1}, kSecondOpinion / 5)) {
    if (gives_up_on(*chosen)) return false;
  }
  hear(answer, search);
  return std::ranges::find(search.found, nullptr) == search.found.end();
}

void PageReader::repair(const Answer& answer, const Search& search) {
  if (!answer.heard || !answer.member->readable()) return;
  const Error* error = answer.operation->error();
  if (error != nullptr && is_host_trouble(error->code())) return;
  PageSet bad;
  for (size_t i = 0; i < search.found.size(); ++i) {
    const uint32_t number = search.request.numbers[i];
    const uint64_t generation = generation_of(*search.found[i]);
    // A checkpoint may be writing a page that was committed anew during the read.
    const bool unchanged =
        generations_->of(number) == search.expected[i] ||
        (search.expected[i] == Generations::kUnknown && generations_->is_current(number, generation));
    if (unchanged && answer.generations[i] != generation) bad[number] = search.found[i];
  }
  if (bad.empty()) return;
  bad_copies_ += bad.size();
  if (error == nullptr || error->code() == ENOENT) answer.member->counters().checksum_errors += bad.size();
  log_warning("{} pages of the catalog replica on {} are damaged{}", bad.size(),
              quote(answer.member->view().path), repairs_ ? ", and are being repaired" : "");
  if (!repairs_) return;
  answer.member->write(Lane::kCatalog, bad.size() * kPageBytes,
                       [bad, known = generations_](Volume& volume) mutable {
                         // Checkpoints run in this lane too. So a newer version is either known by now, or
                         // written after this.
                         std::erase_if(bad, [&](const auto& page) {
                           return !known->is_current(page.first, generation_of(*page.second));
                         });
                         const auto file = volume.create(kReplicaFile, Caching::kBuffered);
                         write_pages(*file, bad);
                         file->sync();
                         volume.sync_name(kReplicaFile);
                       });
}

void PageReader::read_from_all(Search& search) {
  constexpr int kTries = 3;
  const PageRequest& request = search.request;
  std::optional<Error> host_trouble;
  for (int tries = 1; tries <= kTries; ++tries) {
    const std::vector<MemberPtr> members = replicas_from_home(request.numbers.front());
    const bool shuns_stalled = tries == 1 && !std::ranges::all_of(members, &Member::stalled);
    std::vector<Answer> answers;
    for (const MemberPtr& member : members) {
      const bool cached = request.reading == Reading::kOnDemand ||
                          (request.reading != Reading::kScrubbing && answers.empty());
      if (!shuns_stalled || !member->stalled())
        answers.push_back(ask(member, request, cached ? Caching::kBuffered : Caching::kDirect));
    }
    if (!gather(answers, search)) {
      host_trouble.reset();
      for (const Answer& answer : answers) {
        const Error* error = answer.operation->error();
        if (error != nullptr && is_host_trouble(error->code())) host_trouble = *error;
      }
      continue;
    }
    // A replica that gave an error may be the one with the newer page.
    const auto may_know_better = [](const Answer& answer) {
      return answer.heard && !answer.operation->succeeded() && answer.member->readable();
    };
    if (tries < kTries && std::ranges::any_of(answers, may_know_better)) continue;
    for (const Answer& answer : answers) {
      if (may_know_better(answer) && !search.knows_generations() &&
          is_host_shortage(answer.operation->error()->code()))
        throw Error(*answer.operation->error());
      repair(answer, search);
    }
    const auto answered = std::ranges::count_if(
        answers, [](const Answer& answer) { return answer.heard && answer.operation->succeeded(); });
    for (size_t i = 0; answered == std::ssize(members) && i < search.found.size(); ++i)
      generations_->note(request.numbers[i], generation_of(*search.found[i]));
    return;
  }
  const auto lost = std::ranges::find(search.found, nullptr);
  if (lost == search.found.end()) return;
  if (host_trouble) throw Error(*host_trouble);
  fail(EIO, "page {} of the catalog cannot be read from any replica",
       request.numbers[lost - search.found.begin()]);
}

PageSet PageReader::read(const PageRequest& request) {
  if (request.numbers.empty()) return {};
  Search search{request, {}, std::vector<PagePtr>(request.numbers.size())};
  for (const uint32_t number : request.numbers) {
    const uint64_t generation = generations_->of(number);
    search.expected.push_back(generation <= request.as_of ? generation : Generations::kUnknown);
  }
  const bool one_may_do = (request.reading == Reading::kOnDemand || request.reading == Reading::kInOrder) &&
                          search.knows_generations();
  if (!one_may_do || !read_from_one(search)) read_from_all(search);
  PageSet pages;
  for (size_t i = 0; i < search.found.size(); ++i)
    pages.emplace_hint(pages.end(), request.numbers[i], std::move(search.found[i]));
  return pages;
}

}  // namespace terrace
