#include "tiering/disk/label.h"

#include <algorithm>

#include "codec/checksum.h"
#include "tests/fuzz/fuzz.h"
#include "tiering/base/error.h"

namespace terrace::fuzz {
namespace {

void parse(Bytes bytes) {
  std::optional<Label> label;
  try {
    label = decode_label(bytes);
  } catch (const Error& error) {
    require(error.code() == ENOTSUP, "a label gave an unexpected error");
  }
  if (!label) return;
  require(label->roster.find(label->self) != nullptr, "a label lacks its own member");
  require(label->roster.descends_from(label->roster) || label->roster.branches.size() > 1,
          "a roster is not its own");
  const std::optional<Label> again = decode_label(encode_label(*label));
  require(again && again->self == label->self && again->roster == label->roster,
          "a label changed when written again");
}

// A sound label, with the input laid over its body by exclusive or, and sealed again.
std::vector<uint8_t> mutated(Bytes input) {
  constexpr size_t kBodyAt = 16;
  const Roster roster{.pool = 1,
                      .name = "pool",
                      .slots = 2,
                      .next_member = 3,
                      .branches = {{1, 0}, {2, 5}},
                      .members = {{DiskId{1}, 1, "a", "/a"}, {DiskId{2}, 2, "b", "/b"}}};
  const std::vector<uint8_t> sound = encode_label({DiskId{1}, roster});
  std::vector<uint8_t> body(sound.begin() + kBodyAt, sound.end() - 8);
  body.resize(std::max(body.size(), input.size()));
  for (size_t i = 0; i < input.size(); ++i) body[i] ^= input[i];
  ByteWriter out;
  out.raw(Bytes(sound).first(kBodyAt - 4));
  out.text(text_of(body));
  out.u64(checksum(0, out.bytes()));
  return out.bytes();
}

}  // namespace
}  // namespace terrace::fuzz

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  terrace::fuzz::parse({data, size});
  terrace::fuzz::parse(terrace::fuzz::mutated({data, size}));
  return 0;
}
