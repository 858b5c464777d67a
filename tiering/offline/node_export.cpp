#include "tiering/offline/node_export.h"

#include <sys/stat.h>

#include <climits>

#include "tiering/base/text.h"

namespace terrace {
namespace {

std::string describe_gaps(const RangeSet& unreadable) {
  constexpr size_t kListed = 4;
  const std::vector<Span> gaps = unreadable.spans();
  std::string list;
  for (size_t i = 0; i < std::min(gaps.size(), kListed); ++i)
    list += fmt::format("{}{}-{}", i == 0 ? "" : ", ", gaps[i].from, gaps[i].to - 1);
  if (gaps.size() > kListed) list += fmt::format(" and {} more ranges", gaps.size() - kListed);
  return fmt::format("{} cannot be read (bytes {})", format_size(unreadable.size()), list);
}

}  // namespace

bool ends_export(const Error& error) {
  return error.code() == ENOSPC || error.code() == EDQUOT || error.code() == EROFS;
}

NodeExport::NodeExport(const ExportParts& parts)
    : parts_(parts), contents_(parts.members, parts.catalog, parts.index) {
  if (parts.catalog == nullptr) return;
  const Ledger& ledger = parts.catalog->ledger();
  total_bytes_ = ledger.get(Account::kMirroredBytes) + ledger.get(Account::kCodedBytes);
}

std::string NodeExport::marked(InodeId directory, const std::string& name, std::string_view mark) {
  const auto is_listed = [&](const std::string& candidate) {
    try {
      return parts_.catalog != nullptr && parts_.tree->has_entry(directory, candidate);
    } catch (const Error&) {
      return false;  // should it turn up after all, it is the one to be renamed
    }
  };
  for (uint64_t tries = 0;; ++tries) {
    const std::string suffix = tries == 0 ? std::string(mark) : fmt::format(".{}{}", tries, mark);
    std::string candidate = name.substr(0, NAME_MAX - suffix.size()) + suffix;
    if (!is_listed(candidate) && (candidate == kLostAndFound || !parts_.out.has(candidate))) return candidate;
  }
}

// Returns why the file is not whole, or nothing.
std::string NodeExport::fill(const std::string& name, const Gather& gather) {
  const Descriptor file = parts_.out.create_file(name);
  try {
    const Gathered gathered = gather([&](uint64_t offset, Bytes bytes) {
      write_at(file, offset, bytes);
      const uint64_t done = parts_.report.bytes += bytes.size();
      if (parts_.listener.progress) parts_.listener.progress(done, std::max(done, total_bytes_));
    });
    if (::ftruncate(file.get(), static_cast<off_t>(gathered.size)) != 0) fail_errno("set the size of", name);
    return gathered.unreadable.empty() ? "" : describe_gaps(gathered.unreadable);
  } catch (const Error& error) {
    if (ends_export(error)) throw;
    return error.what();
  }
}

void NodeExport::set_attributes(const ExportName& at, const Inode& inode) {
  Xattrs xattrs;
  std::vector<std::string> failures;
  try {
    xattrs = parts_.tree->xattrs(inode.id);
  } catch (const Error& error) {
    failures.push_back(fmt::format("its xattrs ({})", error.what()));
  }
  std::ranges::move(parts_.out.set_attributes(at.name, inode, std::move(xattrs)),
                    std::back_inserter(failures));
  for (const std::string& failure : failures)
    parts_.listener.shortfall({ShortfallKind::kAttributes, at.path, "lacks " + failure});
}

// Sets `name` to the one that it got, or to none for a whole file of which nothing is here, and returns why
// it is not whole.
std::string NodeExport::make(const ExportName& at, const Inode& inode, std::string& name) {
  std::string fault;
  if (S_ISREG(inode.mode)) {
    // So that an export that is cut short leaves no file that only looks whole.
    name = marked(at.directory, at.name, kPartialMark);
    const uint64_t bytes_before = parts_.report.bytes;
    fault = fill(name, [&](const Contents::Sink& sink) {
      const std::optional<SnapshotId> snapshot = parts_.tree->snapshot();
      return snapshot ? contents_.as_in_snapshot(*snapshot, inode, sink)
                      : contents_.as_cataloged(inode, sink);
    });
    if (fault.empty()) parts_.out.rename(std::exchange(name, at.name), at.name);
    if (!fault.empty() && inode.policy.layout == FileLayout::kWhole && parts_.report.bytes == bytes_before) {
      parts_.out.remove(std::exchange(name, ""));
      return fault;
    }
  } else {
    parts_.out.create_special(name = at.name, inode);
  }
  Inode attributes = inode;
  if (!fault.empty()) attributes.mode &= ~uint32_t{S_ISUID | S_ISGID};
  set_attributes({at.directory, name, at.path}, attributes);
  return fault;
}

void NodeExport::copy_later_writes(const ExportName& at, const Inode& inode) {
  const std::string name = marked(at.directory, at.name, kNewerMark);
  const std::string fault =
      fill(name, [&](const Contents::Sink& sink) { return contents_.with_later_writes(inode, sink); });
  Inode attributes = inode;
  attributes.mode &= ~uint32_t{S_ISUID | S_ISGID};
  attributes.modified = Timestamp::of(parts_.members.environment().clock.wall());
  set_attributes({at.directory, name, at.path}, attributes);
  parts_.listener.shortfall(
      {ShortfallKind::kChanged, at.path,
       fmt::format("has changed since this catalog; {} has the later writes that were found{}", quote(name),
                   fault.empty() ? "" : ", but " + fault)});
}

void NodeExport::copy(const ExportName& at, const Inode& inode) {
  const std::string key = std::to_string(number(inode.id));
  const auto earlier = linked_.find(inode.id);
  std::string name = at.name;
  std::string fault = earlier != linked_.end() ? earlier->second.fault : "";
  if (!fault.empty()) name = marked(at.directory, at.name, kPartialMark);
  if (earlier == linked_.end()) {
    fault = make(at, inode, name);
    if (inode.links > 1 && !name.empty())
      linked_[inode.id] = {fault, parts_.out.hold_link(name, marked(kRootInode, ".links", kPartialMark), key,
                                                       S_ISREG(inode.mode) ? inode.flags : 0)};
  } else if (!earlier->second.held || !parts_.out.link_held(key, name)) {
    fault = make(at, inode, name);
    parts_.listener.shortfall(
        {ShortfallKind::kAttributes, at.path, "is a copy, since no hard link could be made"});
  }
  if (fault.empty()) {
    ++parts_.report.files;
  } else if (name.empty()) {
    parts_.listener.shortfall({ShortfallKind::kFailed, at.path, "is not on these disks: " + fault});
  } else {
    parts_.listener.shortfall(
        {ShortfallKind::kPartial, at.path, fmt::format("{}; the rest is in {}", fault, quote(name))});
  }
  if (S_ISREG(inode.mode) && !parts_.tree->snapshot() && contents_.has_changed(inode))
    copy_later_writes(at, inode);
}

void NodeExport::piece_together(const ExportName& at, const Inode& inode) {
  const std::string draft = marked(at.directory, at.name, kPartialMark);
  const std::string fault =
      fill(draft, [&](const Contents::Sink& sink) { return contents_.with_later_writes(inode, sink); });
  if (fault.empty()) parts_.out.rename(draft, at.name);
  parts_.listener.shortfall(
      {ShortfallKind::kNameless, at.path,
       fmt::format("is in no catalog: pieced together from the writes that were found{}",
                   fault.empty() ? "" : fmt::format(", as {}; {}", quote(draft), fault))});
}

}  // namespace terrace
