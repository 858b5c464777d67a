// Uses a pool as programs do, and tells the model of each call that succeeded.
#pragma once

#include <optional>
#include <string>

#include "tests/faults/simulator/model.h"

namespace terrace::test {

class User {
 public:
  User(TestPool& pool, Model& model, Random& random) : pool_(pool), model_(model), random_(random) {}

  // One random call.
  void act();
  // Any file or directory, or the root.
  std::string any_path();

  // Offsets count from the file's base.
  void create(const std::string& path, uint32_t mode);
  void write(const std::string& path, uint64_t offset, size_t length);
  // Some or all of a file that has these bytes, into any file.
  void copy_from(ReadableTree& tree, InodeId source, const std::string& bytes);
  void rename(const std::string& from, const std::string& to);
  void remove(const std::string& path);
  void fsync(const std::string& path);
  void sync_all();

 private:
  void create_and_then_name(const std::string& path);
  void rename_and_white_out(const std::string& from, const std::string& to);
  void set_node(const ModelNode& node);
  void set_flags(const std::string& path, uint32_t flags);
  std::optional<std::string> pick(bool directory);
  std::string new_path();
  size_t any_length();
  void copy(ReadableTree& tree, InodeId source, const std::string& bytes, const std::string& path);
  void change_contents(const std::string& path);
  void change_names(const std::string& path);
  void change_attributes(const std::string& path);
  void read(const std::string& path);
  InodeId inode_of(const std::string& path) const { return model_.names().at(path).inode; }

  TestPool& pool_;
  Model& model_;
  Random& random_;
  uint64_t names_made_ = 0;
};

}  // namespace terrace::test
