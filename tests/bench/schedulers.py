#!/usr/bin/python3
"""Compare the scheduler of reads with LS alone, and with the first copies always, on rotating disks.

    schedulers.py [mirrors] [degraded] [rebuild]

It runs the daemon's code without FUSE, through scheduled-work. Needs root and 8 GiB of RAM.
"""

import contextlib
import json
import re
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import MIB, TERRACE, run  # noqa: E402

SCHEDULERS = ("ours", "ls", "first")
SLOW_DISK = "50,8,7200"


@contextlib.contextmanager
def filled(models, redundancy, pin, files, megabytes):
    """An unmounted pool."""
    with rig.disks([16384] * len(models), models) as disks, rig.formatted(disks) as members:
        with mounted(members, "--redundancy", redundancy) as pool:
            pool.command("policy", "--pin", pin)
            for number in range(files):
                write_large(pool / f"file{number}", megabytes * MIB)
            pool.settle(600)
            pool.unmount()
            yield disks


def work(disks, scheduler, task):
    program = TERRACE.with_name("scheduled-work")
    output = run(program, disks[0].member, scheduler, task, timeout=600).stdout
    return json.loads(re.search(r'{"seconds".*?}', output)[0])  # among the pool's log


def reads(disks):
    return {scheduler: [work(disks, scheduler, "read") for _ in range(3)] for scheduler in SCHEDULERS}


def mirrors():
    for what, files, first in (("one stream", 1, rig.ROTATING_DISK), ("6 streams", 6, rig.ROTATING_DISK),
                               ("6 streams, a slow disk", 6, SLOW_DISK)):
        with filled([first] + [rig.ROTATING_DISK] * 5, 1, "hot", files, 576 // files) as disks:
            yield f"mirrored: {what}", reads(disks)


def degraded():
    for what, first in (("", rig.ROTATING_DISK), (", a slow disk", SLOW_DISK)):
        with filled([first] + [rig.ROTATING_DISK] * 5, 2, "cold", 4, 192) as disks:
            disks[-1].unmount()
            yield f"4+2, one disk dead: 4 streams{what}", reads(disks)


def rebuild():
    for what, first in (("", rig.ROTATING_DISK), (", a slow disk", SLOW_DISK)):
        results = {}
        for scheduler in SCHEDULERS:
            with filled([first] + [rig.ROTATING_DISK] * 13, 2, "cold", 1, 3072) as disks:
                disks[-1].unmount()
                results[scheduler] = [work(disks, scheduler, len(disks))]
        yield f"10+2 on 14 disks: a dead one removed{what}", results


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (mirrors, degraded, rebuild)}

if __name__ == "__main__":
    print(f"{'':52}{'speed: ours over':>16}{'reads in':>10}{'batches end at, of ours':>26}")
    print(f"{'':52}{'first':>8}{'LS':>8}{'a batch':>10}{'by LS':>13}{'split':>13}")
    for name in sys.argv[1:] or BENCHMARKS:
        for situation, runs in BENCHMARKS[name]():
            took = {key: statistics.median(one["seconds"] for one in runs[key]) for key in SCHEDULERS}
            total = {key: sum(one[key] for one in runs["ours"]) for key in runs["ours"][0]}
            print(f"{situation:52}{took['first'] / took['ours']:8.2f}{took['ls'] / took['ours']:8.2f}"
                  f"{total['requests'] / total['batches']:10.1f}{total['by_ls'] / total['by_ours']:13.3f}"
                  f"{total['with_splitting'] / total['by_ours']:13.3f}", flush=True)
