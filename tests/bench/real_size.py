#!/usr/bin/python3
"""Measure large cold catalogs and background work, on slowdisk's model of a hard disk.

    real_size.py [cold] [little_memory] [writes] [moves] [--minutes 10]

Needs root, the memory controller of cgroups, 16 GiB of RAM, and 60 GiB under $RIG_HOME, by default /var/tmp.
"""

import argparse
import contextlib
import multiprocessing
import os
import random
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import GIB, KIB, MIB, TERRACE, run, wait_until  # noqa: E402
from scale import catalog_bytes, small_file  # noqa: E402
from under_strain import DISK_BYTES_PER_SECOND, coded_pool, seconds  # noqa: E402


@contextlib.contextmanager
def pool_of_small_files(count):
    """Unmounted. Its files hold 500 bytes each."""
    with rig.disks([4096] * 4, hdd=True) as disks, rig.formatted(disks) as members, mounted(members) as pool:
        pool.unmount()
        run(TERRACE.with_name("inflate-catalog"), members[0], "files", count, timeout=3600)
        yield pool


def time_calls(call, duration, pause=0.0):
    """How long each call took, in order of length."""
    times, end = [], time.monotonic() + duration
    while time.monotonic() < end:
        times.append(seconds(call))
        time.sleep(pause)
    return sorted(times)


def stat_at_random(root, files, duration):
    dice = random.Random()
    return len(time_calls(lambda: os.stat(f"{root}/{small_file(dice.randrange(files))}"), duration))


def stat_rate(pool, files, processes, duration):
    """Calls a second, and the times of a bystander's statfs meanwhile."""
    with multiprocessing.Pool(processes) as workers:
        counts = workers.starmap_async(stat_at_random, [(pool.mountpoint, files, duration)] * processes, 1)
        waits = time_calls(lambda: os.statvfs(pool.mountpoint), duration, 0.01)
        return sum(counts.get(600)) / duration, waits


def cold(_options):
    with pool_of_small_files(600_000) as pool:
        rig.drop_caches()
        pool.mount()
        for when in ("after a mount", "after the kernel's cache is emptied"):
            rate, waits = stat_rate(pool, 600_000, 16, 6)
            yield f"600,000 files, {when}: stats a second", rate
            yield "  a bystander's statfs, 90th percentile, ms", 1000 * waits[len(waits) * 9 // 10]
            pool.settle()
            time.sleep(3)
            rig.drop_caches()
        yield "peak memory, MiB", pool.peak_memory() / MIB


@contextlib.contextmanager
def memory_limit(pid, limit):
    """Put a process in a cgroup of its own, below ours. The limit covers the files that it caches."""
    ours = dict(line.split(":")[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    old_kind = "memory" in ours
    above = Path("/sys/fs/cgroup/memory" + ours["memory"] if old_kind else "/sys/fs/cgroup")
    group = above / f"terrace-bench-{os.getpid()}"
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if old_kind else "memory.max")).write_text(str(limit))
        (group / "cgroup.procs").write_text(str(pid))
        yield
    finally:
        for left in (group / "cgroup.procs").read_text().split():
            (above / "cgroup.procs").write_text(left)
        group.rmdir()


def little_memory(_options):
    with pool_of_small_files(2_000_000) as pool:
        quarter = catalog_bytes(pool) // 4
        yield "2,000,000 files: a quarter of the catalog, MiB", quarter / MIB
        pool.mount()
        pool.settle(600)
        with memory_limit(pool.pid, quarter):
            rig.drop_caches()
            stat_rate(pool, 2_000_000, 16, 30)
            one, sixteen = (stat_rate(pool, 2_000_000, processes, 20)[0] for processes in (1, 16))
        yield "  stats a second, one process", one
        yield "  16 processes / one", sixteen / one


def write_at_random(path, duration):
    file, dice, block = os.open(path, os.O_WRONLY), random.Random(1), os.urandom(4 * KIB)
    blocks = os.fstat(file).st_size // len(block)
    writes, end = 0, time.monotonic() + duration
    while time.monotonic() < end:
        os.pwrite(file, block, dice.randrange(blocks) * len(block))
        writes += 1
    os.close(file)
    return writes


def writes(options):
    """Each stat is of a name that the kernel has not seen, so that it reaches the daemon."""
    with rig.disks([16384] * 6, hdd=True, parent="/var/tmp") as disks, rig.formatted(disks) as members:
        with mounted(members) as pool, multiprocessing.Pool(2) as workers:
            write_large(pool / "image", 20 * GIB)
            pool.tier("demote", timeout=3600)
            names = (pool / f"name{number}" for number in range(10**9))
            writer = workers.apply_async(write_at_random, (pool / "image", options.minutes * 60))
            waits = time_calls(lambda: os.path.exists(next(names)), options.minutes * 60 * 0.8, 0.002)
            # The next mount writes a member's salvage copy anew if it is gone, as does the end of a scrub.
            copy = members[-1] / "catalog/snapshot.db"
            copy.unlink()
            pool.command("disk offline", members[-1], timeout=600)
            pool.command("disk online", members[-1], timeout=600)
            while not (copy.exists() and writer.ready()):
                waits += time_calls(lambda: os.path.exists(next(names)), 1, 0.002)
            yield "random 4 KiB writes a second", writer.get() / (options.minutes * 60)
            yield "  the salvage copy, MiB", copy.stat().st_size / MIB
            yield "  the longest stat, ms", 1000 * max(waits)
            yield "  the 99.9th percentile, ms", 1000 * sorted(waits)[len(waits) * 999 // 1000]
            yield "  peak memory, MiB", pool.peak_memory() / MIB
            assert pool.status()["state"] == "healthy"


def share_of_speed(disks, work):
    """What the disks read and write during the work, over what they could."""
    before = sum(sum(disk.bytes_moved()) for disk in disks)
    took = seconds(work)
    return (sum(sum(disk.bytes_moved()) for disk in disks) - before) / took / (
        len(disks) * DISK_BYTES_PER_SECOND)


def read_part(place):
    with open(place[0], "rb", buffering=0) as file:
        file.seek(place[1])
        for _ in range(200):
            file.read(MIB)


def moves(_options):
    with rig.disks([16384] * 6, hdd=True) as disks, rig.formatted(disks) as members:
        with mounted(members[:5], "--hot-size", "12G") as pool:
            pool.command("config", "stream-cutoff", "1T")
            write_large(pool / "file", 3 * GIB)
            pool.settle()
            yield "destage / all disks' speed", share_of_speed(
                disks[:5], lambda: pool.tier("demote", timeout=600))
            pool.command("disk add", members[5], timeout=600)
            yield "restripe / all disks' speed", share_of_speed(
                disks, lambda: pool.command("rebalance", "--restripe", timeout=600))
            yield "  peak memory, MiB", pool.peak_memory() / MIB
            write_large(pool / "second", 2 * GIB)
            pool.command("config", "stream-cutoff", "default")
            with multiprocessing.Pool(3) as users:
                run(TERRACE, "tier", "demote", "--no-wait", pool.mountpoint)
                for path, megabytes in ((pool / "burst", 300), (pool / "stream", 1000)):
                    time.sleep(3)
                    rig.drop_caches()
                    reads = users.map_async(read_part, [(pool / "file", start * GIB) for start in range(3)])
                    write_large(path, megabytes * MIB)
                    reads.get(600)
            yield "  the same, once a writer and three readers break into a destage", pool.peak_memory() / MIB
    with coded_pool(["100,8"] * 7) as (pool, disks, members):
        coded = pool.stats()["disks"][0]["coded_bytes"]
        pool.command("scrub", "--no-wait")
        wait_until(lambda: any(job["done_bytes"] for job in pool.status()["jobs"]), "the scrub to begin")
        disks[0].fail()
        took = seconds(lambda: pool.command("disk replace", "1", members[6], timeout=600))
        yield "replace during a scrub / the new disk's speed", coded / took / DISK_BYTES_PER_SECOND


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (cold, little_memory, writes, moves)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    for name in arguments.names:
        for what, value in BENCHMARKS[name](arguments):
            print(f"{what:66} {value:10.2f}", flush=True)
