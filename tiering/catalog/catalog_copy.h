// Copies the catalog to members, as a salvage copy or as a new replica's database file.
#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "tiering/catalog/page_store.h"

namespace terrace {

// The draft of a copy that is made while commits go on.
inline constexpr char kCopyDraftFile[] = "catalog/image.new";

struct CopyOptions {
  std::string draft;  // the name that the copy has until install()
  Lane lane = Lane::kBackground;
  Patience patience = Patience::kFull;
  const std::atomic<bool>* stop = nullptr;  // once it is set, the copying throws ECANCELED
};

// A member that fails drops out. Not thread-safe.
class CatalogCopy {
 public:
  CatalogCopy(PageStore& pages, const Tuning& tuning, const std::vector<MemberPtr>& targets,
              CopyOptions options);
  CatalogCopy(const CatalogCopy&) = delete;
  CatalogCopy& operator=(const CatalogCopy&) = delete;
  ~CatalogCopy();

  // Copies every page while commits go on, and then those that have changed meanwhile, until few are left.
  void copy_loosely();
  // From now on a member that stalls drops out, because others wait for the copy.
  void hurry() { options_.patience = Patience::kBrief; }
  // Copies what is left, or everything, which makes the draft just the view's catalog.
  void complete(const PageView& view);
  // Instead of those two: makes the draft a log with these pages, for a database file that is at `base`.
  void write_log(const PageView& view, uint64_t base, const std::vector<uint32_t>& numbers, uint32_t random);

  // Durably gives the copy its name, and returns the members that have it. The `log` that belonged to the
  // file of that name goes first.
  std::vector<MemberPtr> install(const std::string& name, const char* log);

 private:
  struct Target {
    MemberPtr member;
    std::shared_ptr<std::shared_ptr<File>> file;
    OperationPtr operation;
  };
  std::vector<uint32_t> lacking(uint32_t pages) const;
  void copy_in_place(const std::vector<uint32_t>& numbers, const PageView* view);
  void send(uint64_t bytes, const std::function<void(File&)>& write);
  void wait();

  PageStore& pages_;
  const Tuning tuning_;
  CopyOptions options_;
  std::vector<MemberPtr> with_draft_;
  std::vector<Target> targets_;
  std::optional<uint64_t> has_all_through_;  // the draft lacks only pages that later commits wrote
};

// Reads the pages in order, and gives them to `take` about one operation's worth at a time.
void read_in_portions(PageStore& pages, const Tuning& tuning, std::span<const uint32_t> numbers, Lane lane,
                      const PageView* view, const std::function<void(PageSet, bool last)>& take);

}  // namespace terrace
