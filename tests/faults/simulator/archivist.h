// Takes and deletes snapshots, and knows what each must hold. Promise 11: it holds that for ever.
#pragma once

#include <map>
#include <string>

#include "tests/faults/simulator/user.h"

namespace terrace::test {

class Archivist {
 public:
  Archivist(TestPool& pool, Model& model, User& user, Random& random)
      : pool_(pool), model_(model), user_(user), random_(random) {}

  // One random call.
  void act();
  void take();
  void remove_any();
  bool has_snapshots() const { return !images_.empty(); }
  // Throws Violation unless the pool has just the snapshots that it must or may have, each as it was taken.
  void verify();
  // The same after a crash, which has settled those that were in doubt.
  void verify_recovered();

 private:
  struct Image {
    ModelNames names;
    std::map<InodeId, FileVersion> files;
    bool is_in_doubt = true;  // the call that was to take or delete it has failed
  };
  Image present();
  void restore_any();
  void verify(const Snapshot& snapshot);

  TestPool& pool_;
  Model& model_;
  User& user_;
  Random& random_;
  std::map<std::string, Image> images_;
  uint64_t taken_ = 0;
};

}  // namespace terrace::test
