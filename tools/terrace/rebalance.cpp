#include "tools/terrace/command.h"
#include "tools/terrace/progress.h"

namespace terrace::cli {

Commands rebalance_commands() {
  return {{"rebalance",
           "Move shards to where they belong",
           "The data keeps its full redundancy throughout.",
           {mount_operand(),
            {"--restripe", "Also widen old stripes, which gains space after disks were added"},
            no_wait_flag(),
            json_flag()},
           {"terrace rebalance --restripe /mnt/pool"},
           [](const Arguments& arguments) {
             ControlClient client(arguments.text("MOUNT"));
             const char* kind = arguments.has("--restripe") ? "restripe" : "rebalance";
             return finish_job(client, client.call({"start", {{"kind", kind}}}), arguments);
           }}};
}

}  // namespace terrace::cli
