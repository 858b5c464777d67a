#include "tools/terrace/command.h"
#include "tools/terrace/progress.h"

namespace terrace::cli {

Commands scrub_commands() {
  return {
      {"scrub",
       "Verify and repair everything",
       "Reads every copy, every parity shard and the catalog from the disks themselves. Exits with 0 unless "
       "something could not be repaired. The setting scrub-rate limits its speed.",
       {mount_operand(), no_wait_flag(), json_flag()},
       {"terrace scrub /mnt/pool"},
       [](const Arguments& arguments) {
         ControlClient client(arguments.text("MOUNT"));
         return finish_job(client, client.call({"start", {{"kind", "scrub"}}}), arguments);
       }}};
}

}  // namespace terrace::cli
