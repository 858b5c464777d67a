#include "fs/tree/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>

#include "codec/bytes.h"
#include "tiering/base/error.h"

namespace terrace {

Acl::Acl(std::string_view xattr) {
  if (xattr.empty()) return;
  ByteReader in(bytes_of(xattr));
  if (xattr.size() % 8 != 4 || in.u32() != POSIX_ACL_XATTR_VERSION) fail(EINVAL, "not an ACL");
  for (size_t left = xattr.size() / 8; left > 0; --left) {
    const uint32_t head = in.u32();
    entries_.push_back({head & 0xffff, head >> 16, in.u32()});
  }
}

std::string Acl::xattr() const {
  ByteWriter out;
  out.u32(POSIX_ACL_XATTR_VERSION);
  for (const AclEntry& entry : entries_) {
    out.u32(entry.tag | entry.permissions << 16);
    out.u32(entry.id);
  }
  return std::string(text_of(out.bytes()));
}

int Acl::shift_of(const AclEntry& entry) const {
  const uint32_t group_class =
      std::ranges::count(entries_, ACL_MASK, &AclEntry::tag) != 0 ? ACL_MASK : ACL_GROUP_OBJ;
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == group_class) return 3;
  return entry.tag == ACL_OTHER ? 0 : -1;
}

uint32_t Acl::permissions() const {
  uint32_t mode = 0;
  for (const AclEntry& entry : entries_) {
    if (const int shift = shift_of(entry); shift >= 0) mode |= (entry.permissions & 7) << shift;
  }
  return mode;
}

void Acl::set_permissions(uint32_t mode) {
  for (AclEntry& entry : entries_) {
    if (const int shift = shift_of(entry); shift >= 0) entry.permissions = mode >> shift & 7;
  }
}

}  // namespace terrace
