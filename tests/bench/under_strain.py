#!/usr/bin/python3
"""Measure reads, rebuild and scrub with a dead or a slow disk, on slowdisk's model of a hard disk.

Needs root and 8 GiB of RAM. Every figure is a ratio within one run.
"""

import contextlib
import os
import random
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import KIB, MIB, run  # noqa: E402

FILE_MIB = 4096
DISK_BYTES_PER_SECOND = 100e6


@contextlib.contextmanager
def coded_pool(models):
    """Six members that hold one coded file, and any further disks as spares."""
    with rig.disks([4096] * len(models), models) as disks, rig.formatted(disks) as members:
        with mounted(members[:6]) as pool:
            pool.command("config", "stream-cutoff", "0")
            write_large(pool / "file", FILE_MIB * MIB)
            pool.tier("demote", timeout=600)
            yield pool, disks, members


def seconds(work):
    start = time.monotonic()
    work()
    return time.monotonic() - start


def read_time(pool, streams):
    pool.remount()
    pool.settle()
    part = FILE_MIB // streams
    reads = [f"dd if=file of=/dev/null bs=1M count={part} skip={i * part} &" for i in range(streams)]
    return seconds(lambda: run("sh", "-c", " ".join(reads) + " wait", cwd=pool.mountpoint))


def data_shards_time(members):
    """The least that a reader of the data shards alone needs: each disk reads its own, in order."""
    reads = [f"for f in {member}/shards/*/*.[0-4]; do dd if=$f of=/dev/null bs=1M iflag=direct; done &"
             for member in members]
    return seconds(lambda: run("sh", "-c", " ".join(reads) + " wait"))


def slow_reads(pool, duration):
    """The 99th percentile of random 4 KiB reads."""
    file = os.open(pool / "file", os.O_RDONLY)
    os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
    os.posix_fadvise(file, 0, 0, os.POSIX_FADV_RANDOM)
    times = []
    while sum(times) < duration:
        times.append(seconds(lambda: os.pread(file, 4 * KIB, random.randrange(FILE_MIB * 256) * 4 * KIB)))
    os.close(file)
    return sorted(times)[len(times) * 99 // 100]


def figures():
    with coded_pool(["100,8"] * 8) as (pool, disks, members):
        healthy, healthy_streams = read_time(pool, 1), read_time(pool, 8)
        idle = slow_reads(pool, 5)
        coded = [disk["coded_bytes"] for disk in pool.stats()["disks"]]
        yield "scrub / all disks' speed", (
            sum(coded) / seconds(lambda: pool.command("scrub")) / (6 * DISK_BYTES_PER_SECOND))
        pool.command("scrub", "--no-wait")
        yield "99th-percentile read, scrubbing / idle", slow_reads(pool, 5) / idle
        pool.settle()
        disks[0].fail()
        yield "read, one disk dead / healthy", healthy / read_time(pool, 1)
        yield "replace / the new disk's speed", (
            coded[0] / seconds(lambda: pool.command("disk replace", "1", members[6])) / DISK_BYTES_PER_SECOND)
        disks[1].fail()
        pool.command("disk replace", "--no-wait", "2", members[7])
        yield "99th-percentile read, replacing / idle", slow_reads(pool, 5) / idle
    with coded_pool(["25,8"] + ["100,8"] * 5) as (pool, _, members):
        slowed = read_time(pool, 8)
        yield "8 streams, one disk 4 x slower / healthy", healthy_streams / slowed
        yield "the same / reading only the data shards", data_shards_time(members) / slowed


if __name__ == "__main__":
    for what, value in figures():
        print(f"{what:44} {value:.2f}", flush=True)
