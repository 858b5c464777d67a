// POSIX ACLs, in the form that Linux passes as xattrs. The kernel enforces them; we keep them in
// step with the mode, and pass default ones on.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace terrace {

constexpr std::string_view kAccessAclName = "system.posix_acl_access";
constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

class Acl {
 public:
  // Throws EINVAL.
  explicit Acl(std::string_view xattr);
  std::string xattr() const;

  bool empty() const { return entries_.empty(); }
  // Whether the mode's nine permission bits say all that it does.
  bool is_minimal() const { return entries_.size() <= 3; }
  uint32_t permissions() const;
  void set_permissions(uint32_t mode);

 private:
  struct AclEntry {
    uint32_t tag = 0;
    uint32_t permissions = 0;
    uint32_t id = 0;
  };
  // Where an entry's permissions stand in the mode; -1 if they do not.
  int shift_of(const AclEntry& entry) const;

  std::vector<AclEntry> entries_;
};

}  // namespace terrace
