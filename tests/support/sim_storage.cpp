#include "tests/support/sim_storage.h"

#include <algorithm>
#include <cstring>

#include "tiering/base/units.h"

namespace terrace::test {

uint64_t SimNode::growth(uint64_t offset, uint64_t length) const {
  uint64_t bytes = 0;
  for (size_t index = offset / kBlockBytes; index < divide_up(offset + length, kBlockBytes); ++index) {
    bytes += index < now_.blocks.size() && now_.blocks[index] ? 0 : kBlockBytes;
  }
  return bytes;
}

size_t SimNode::read(uint64_t offset, MutableBytes to) const {
  const size_t size = std::min<uint64_t>(to.size(), minus(now_.size, offset));
  for (size_t done = 0; done < size;) {
    const size_t skip = (offset + done) % kBlockBytes;
    const size_t length = std::min(size - done, kBlockBytes - skip);
    const BlockPtr from = block((offset + done) / kBlockBytes);
    from ? std::memmove(&to[done], &from->at(skip), length) : std::memset(&to[done], 0, length);
    done += length;
  }
  return size;
}

void SimNode::put(size_t index, BlockPtr block) {
  if (index >= now_.blocks.size()) now_.blocks.resize(index + 1);
  allocated_blocks_ += (block ? 1 : 0) - (now_.blocks[index] ? 1 : 0);
  unsynced_[index].push_back(block);
  now_.blocks[index] = std::move(block);
}

void SimNode::write(uint64_t offset, Bytes from) {
  for (size_t done = 0; done < from.size();) {
    const size_t index = (offset + done) / kBlockBytes;
    const size_t skip = (offset + done) % kBlockBytes;
    const size_t length = std::min(from.size() - done, kBlockBytes - skip);
    const auto fresh = std::make_shared_for_overwrite<Block>();
    if (length != kBlockBytes) *fresh = block(index) ? *block(index) : Block{};
    std::memmove(&fresh->at(skip), &from[done], length);
    put(index, fresh);
    done += length;
  }
  if (offset + from.size() > now_.size) unsynced_sizes_.push_back(now_.size = offset + from.size());
}

void SimNode::truncate(uint64_t size) {
  if (size < now_.size) {
    write(size, std::vector<uint8_t>(std::min(now_.size, divide_up(size, kBlockBytes) * kBlockBytes) - size));
    punch(size, now_.size - size + kBlockBytes);
  }
  unsynced_sizes_.push_back(now_.size = size);
}

void SimNode::punch(uint64_t offset, uint64_t length) {
  for (size_t index = divide_up(offset, kBlockBytes); index < (offset + length) / kBlockBytes; ++index) {
    if (block(index)) put(index, nullptr);
  }
}

void SimNode::sync() {
  durable_.blocks.resize(now_.blocks.size());
  for (const auto& [index, versions] : unsynced_) durable_.blocks[index] = versions.back();
  durable_.size = now_.size;
  unsynced_.clear();
  unsynced_sizes_.clear();
}

SimNode::BlockPtr SimNode::torn(const BlockPtr& version, Random& random) {
  constexpr size_t kSectorBytes = 512;
  auto mixed = std::make_shared<Block>(version ? *version : Block{});
  const uint64_t bad_sectors = random.next() | uint64_t{1} << random.below(kBlockBytes / kSectorBytes);
  for (size_t sector = 0; sector < kBlockBytes / kSectorBytes; ++sector) {
    if ((bad_sectors >> sector & 1) != 0)
      std::memset(&mixed->at(sector * kSectorBytes), static_cast<int>(random.below(2) * 0xa5), kSectorBytes);
  }
  return mixed;
}

void SimNode::crash(Random& random) {
  // Sometimes nearly all gets through, sometimes nothing: each finds other faults.
  const uint64_t percent_kept = std::array<uint64_t, 4>{0, 50, 90, 100}.at(random.below(4));
  durable_.blocks.resize(now_.blocks.size());
  for (const auto& [index, versions] : unsynced_) {
    const BlockPtr& any = versions[random.below(versions.size())];
    if (random.below(100) < percent_kept) {
      durable_.blocks[index] = random.below(4) == 0 ? any : versions.back();
    } else if (percent_kept != 0 && random.below(2) == 0) {
      durable_.blocks[index] = torn(any, random);
    }
  }
  if (!unsynced_sizes_.empty() && random.below(100) < percent_kept) {
    durable_.size = random.below(2) == 0 ? now_.size : unsynced_sizes_[random.below(unsynced_sizes_.size())];
  }
  durable_.blocks.resize(divide_up(durable_.size, kBlockBytes));
  now_ = durable_;
  allocated_blocks_ = now_.blocks.size() - static_cast<size_t>(std::ranges::count(now_.blocks, nullptr));
  unsynced_.clear();
  unsynced_sizes_.clear();
}

std::string SimNames::directory_of(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}

SimNodePtr SimNames::find(const std::string& path) const {
  const auto found = now_.find(path);
  return found == now_.end() ? nullptr : found->second;
}

std::vector<std::string> SimNames::list(const std::string& directory) const {
  const std::string prefix = directory.empty() ? "" : directory + "/";
  std::vector<std::string> names;
  for (auto at = now_.lower_bound(prefix); at != now_.end() && at->first.starts_with(prefix); ++at) {
    if (at->first.find('/', prefix.size()) == std::string::npos)
      names.push_back(at->first.substr(prefix.size()));
  }
  return names;
}

void SimNames::apply(const Change& change, std::map<std::string, SimNodePtr>& names) {
  names.erase(change.removed);
  if (!change.added.empty()) names[change.added] = change.node;
}

void SimNames::change(const std::string& removed, const std::string& added, const SimNodePtr& node) {
  apply(unsynced_[directory_of(added.empty() ? removed : added)].emplace_back(Change{removed, added, node}),
        now_);
}

void SimNames::sync(const std::string& directory) {
  for (const Change& change : unsynced_[directory]) apply(change, durable_);
  unsynced_.erase(directory);
}

void SimNames::crash(Random& random) {
  for (const auto& entry : unsynced_) {
    for (const Change& change : entry.second) {
      if (random.below(2) == 0) apply(change, durable_);
    }
  }
  unsynced_.clear();
  // In order of path, so a directory is judged before what is in it.
  for (auto at = durable_.begin(); at != durable_.end();) {
    const std::string directory = directory_of(at->first);
    at = directory.empty() || durable_.contains(directory) ? std::next(at) : durable_.erase(at);
  }
  now_ = durable_;
  for (const auto& entry : now_) entry.second->crash(random);
}

SimNames SimNames::backup() const {
  SimNames copy;
  for (const auto& [path, node] : now_) {
    copy.now_[path] = copy.durable_[path] = std::make_shared<SimNode>(*node);
    copy.now_[path]->sync();
  }
  return copy;
}

}  // namespace terrace::test
