#!/usr/bin/python3
"""Show how long the daemon holds its busiest locks while eight programs read eight coded files, in RAM.

A lock that is held for 1/n of the daemon's processor time lets it use n cores at most. Time for which a
holder was preempted counts as held. Needs root, fio and addr2line.
"""

import os
import struct
import sys
import tempfile
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import MIB, TERRACE, run  # noqa: E402

WORKLOADS = {"in order, 1 MiB": ["--rw=read", "--bs=1M"], "at random, 4 KiB": ["--rw=randread", "--bs=4k"]}


def read_profile(path):
    """By mutex: who took it last, how often it was held, and for how many nanoseconds."""
    return {record[0]: record[1:4] for record in struct.iter_unpack("PPqqq", path.read_bytes()) if record[0]}


def processor_nanoseconds(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))


def function_at(pid, address):
    starts = {}
    for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
        words = line.split()
        low, high = (int(bound, 16) for bound in words[0].split("-"))
        start = starts.setdefault(words[-1], low)
        if low <= address < high:
            return run("addr2line", "-fCe", words[-1], hex(address - start)).stdout.split("(")[0][:60]
    return "?"


def main():
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as table, rig.disks([4096] * 6) as disks:
        with rig.formatted(disks) as members, mounted(members) as pool:
            for number in range(8):
                write_large(pool / f"file.{number}.0", 384 * MIB)
            pool.tier("demote", timeout=600)
            pool.unmount()
            with mock.patch.dict(os.environ, LD_PRELOAD=str(TERRACE.with_name("lock-profile.so")),
                                 LOCK_PROFILE=table.name):
                rig.sh(TERRACE, "mount", members[0], pool.mountpoint)
            pool.adopt()
            for workload, options in WORKLOADS.items():
                rig.drop_caches()
                before, used = read_profile(Path(table.name)), processor_nanoseconds(pool.pid)
                rig.sh("fio", "--name=file", "--numjobs=8", "--size=384M", "--runtime=5", *options,
                       cwd=pool.mountpoint)
                after, used = read_profile(Path(table.name)), processor_nanoseconds(pool.pid) - used
                held = []
                for mutex, (taker, holds, time) in after.items():
                    _, old_holds, old_time = before.get(mutex, (0, 0, 0))
                    held.append((time - old_time, holds - old_holds, taker))
                print(f"{workload}: share of the processor time, mean hold, and the last to take it")
                for time, holds, taker in sorted(held, reverse=True)[:4]:
                    print(f"  {time / used:6.1%} {time / holds / 1000:6.2f} µs ",
                          function_at(pool.pid, taker))


if __name__ == "__main__":
    main()
