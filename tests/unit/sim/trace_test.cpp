#include "tools/sim/replay/trace.h"

#include <sstream>
#include <string>
#include <vector>

#include "tests/catch.h"
#include "tiering/base/error.h"

namespace terrace::sim {
namespace {

using Trace = std::vector<TraceRequest>;
using Target = TraceRequest::Target;

Trace parsed(const std::string& text) {
  std::istringstream input(text);
  Trace trace;
  read_trace(input, "t", [&](const TraceRequest& request) { trace.push_back(request); });
  return trace;
}

std::string complaint(const std::string& text) {
  try {
    parsed(text);
  } catch (const Error& error) {
    return error.what();
  }
  return "none";
}

std::string as_utf16(const std::u16string& text, bool little) {
  std::string bytes;
  for (const char16_t unit : text) {
    for (const bool low : {little, !little}) bytes += static_cast<char>(low ? unit : unit >> 8);
  }
  return bytes;
}

TEST_CASE("plain rows are read however they were saved") {
  const Trace expected{{Target::kObject, "a", false, 0, 4096}, {Target::kObject, "B é", true, 0, 10}};
  for (const std::string& text : std::vector<std::string>{
           "a,read,4096\nB é,write,10", "\xef\xbb\xbfobject,op,size\r\na,R,4096\r\nB é,W,10\r\n",
           "a,r,4096\rB é,w,10\r",
           "My trace, March;;\n\nOBJECT;Op;Size (bytes)\n;;\na;GET;4 KiB;\n\nB é;Put;10.0\n",
           "A title\na\tread\t4.096E+03\nB é\twrite\t10\n",
           "sep=,\n\"size\", \"note\", \"op\", \"object\"\n4096,\"x,\"\"y\"\"\",r, a \n10,,w,\"B é\"\n",
           "object,op,size\na,r,4096\n# second day\nobject,op,size\nB é,w,10\n",
           as_utf16(u"\ufeffa,r,4096\r\nB é,w,10\r\n", true),
           as_utf16(u"\ufeffa,r,4096\r\nB é,w,10\r\n", false)}) {
    CAPTURE(text);
    CHECK(parsed(text) == expected);
  }
}

TEST_CASE("CloudPhysics rows count in sectors, with or without their header") {
  const Trace expected{{Target::kDevice, "", true, 5120, 512}, {Target::kDevice, "", false, 1024, 8192}};
  CHECK(parsed("version,time,op,size,lbn\n1,7,2a,512,10\n1,8,28,8192,2\n") == expected);
  CHECK(parsed("1;7;2A;512;10\n1;8;0x28;8192;2\n") == expected);
}

TEST_CASE("MSR Cambridge rows keep their hosts and disks apart") {
  const std::string rows = "1281663,web,0,Read,4096,512,11\n1281664,WEB,1,Write,4096,1024,12\n";
  const Trace expected{{Target::kDevice, "web\n0", false, 4096, 512},
                       {Target::kDevice, "web\n1", true, 4096, 1024}};
  CHECK(parsed(rows) == expected);
  CHECK(parsed("Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n" + rows) == expected);
}

TEST_CASE("fio's logs give their reads and writes, in both versions") {
  const Trace expected{{Target::kFile, "/my f", true, 8192, 4096}, {Target::kFile, "/my f", false, 0, 512}};
  const std::string second =
      "fio version 2 iolog\n/my f add\n/my f open\n/my f write 8192 4096\n/my f sync 0 0\n";
  CHECK(parsed(second + "/my f read 0 512\n/my f close\n") == expected);
  CHECK(parsed(second + "fio version 3 iolog\n1 /my f add\n25 /my f read 0 512\n") == expected);
}

TEST_CASE("a bad row is reported with its line number") {
  const std::string start = "object,op,size\r\n\r\na,r,1\r\n";
  CHECK(complaint(start + "b,delete,1") == "'t', line 4: the operation 'delete' is neither read nor write");
  CHECK(complaint(start + "b,r,1,024") == "'t', line 4: expected 3 fields separated by ',', but found 4");
  CHECK(complaint(start + "b,r") == "'t', line 4: expected 3 fields separated by ',', but found 2");
  CHECK(complaint(start + "\"b,r,1") == "'t', line 4: a quote is not closed");
  for (const char* row :
       {",r,1", "b,r,-1", "b,r,4.000", "b,r,4.29E+70", "b,r,2T", "b,r,99999999999999999999"}) {
    CHECK(complaint(start + row).starts_with("'t', line 4: "));
  }
  CHECK(complaint("op,size,lbn\n28,512,4.29E+07").starts_with("'t', line 2: cannot read the sector"));
  CHECK(complaint("fio version 2 iolog\nf raed 0 1\n") == "'t', line 2: fio has no action 'raed'");
}

TEST_CASE("a bad first row is not taken for a title") {
  CHECK(complaint("a,raed,1\nb,read,1\n").starts_with("'t', line 1: the operation 'raed'"));
}

TEST_CASE("a file that is no trace is refused") {
  CHECK(complaint("a,b\n").starts_with("no line of 't' is a header or a request"));
  CHECK(complaint("object,op,size\n").starts_with("'t' holds no reads or writes"));
  CHECK(complaint(std::string("\x1f\x8b\x08\0\0", 5)).starts_with("'t', line 1: this is not text"));
}

TEST_CASE("lines and characters may straddle the reader's chunks") {
  for (size_t padding = 0; padding < 8; ++padding) {
    std::u16string text = u"\ufeff" + std::u16string(padding, u' ');
    for (int row = 0; row < 4200; ++row) text += u"🎞,r,1\r\n";
    CHECK(complaint(as_utf16(text + u"x", true)).starts_with("'t', line 4201: expected 3 fields"));
  }
}

}  // namespace
}  // namespace terrace::sim
