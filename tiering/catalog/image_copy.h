// Copies the whole catalog to members, as a snapshot or as a new replica's database file.
#pragma once

#include <atomic>
#include <mutex>
#include <string>
#include <vector>

#include "tiering/catalog/page_store.h"

namespace terrace {

class ImageCopy {
 public:
  // `draft` is the name that the copy has until install(). A member that fails drops out.
  ImageCopy(PageStore& pages, const std::vector<MemberPtr>& targets, std::string draft, Patience patience);
  ImageCopy(const ImageCopy&) = delete;
  ImageCopy& operator=(const ImageCopy&) = delete;
  ~ImageCopy();

  // Both leave the commit lock held, and the copy at the last commit. The second lets commits go
  // on between chunks; only one may run at a time, and it throws ECANCELED once `stop` is set.
  void copy_at_once();
  void copy_beside_commits(std::unique_lock<std::mutex>& commit_lock, const std::atomic<bool>& stop);

  // Durably gives the copy its name, and returns the members that have it.
  std::vector<MemberPtr> install(const std::string& name);

 private:
  struct Target {
    MemberPtr member;
    std::shared_ptr<std::shared_ptr<File>> file;
    std::vector<OperationPtr> writes;
  };
  PageSet next_chunk();
  void send(Lane lane, const PageSet& pages, bool sync);
  void wait();

  PageStore& pages_;
  std::string draft_;
  Patience patience_;
  std::vector<MemberPtr> members_;
  std::vector<Target> targets_;
  uint32_t next_page_ = 1;
};

}  // namespace terrace
