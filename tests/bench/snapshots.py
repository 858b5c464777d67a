#!/usr/bin/python3
"""Measure what snapshots cost, on six loop devices over RAM. compare.py has their cost to other work.

    snapshots.py [taking] [oldest] [deleting]

Needs root, and 12 GiB of RAM.
"""

import os
import random
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import held, on_ext4, write_large  # noqa: E402
from harness import KIB, MIB, TERRACE, run  # noqa: E402
from under_strain import seconds  # noqa: E402


def times_after_a_change(pool):
    """Of taking a snapshot, and of a sync."""
    times = {"snapshot create": [], "sync": []}
    for _ in range(40):
        for command, taken in times.items():
            (pool / "diary").write_bytes(os.urandom(4 * KIB))
            taken.append(seconds(lambda: pool.command(command)))
    return [statistics.median(taken) for taken in times.values()]


def taking():
    results = []
    for files in (200_000, 2_000_000):
        with on_ext4([8192] * 6) as pool:
            pool.unmount()
            run(TERRACE.with_name("inflate-catalog"), pool.members[0], "files", files, timeout=3600)
            pool.mount()
            pool.settle(600)
            results.append(times_after_a_change(pool))
    yield "taking one, 2,000,000 files / 200,000", results[1][0] / results[0][0]
    yield "  / a sync", results[1][0] / results[1][1]


def read_time(pool, path):
    pool.remount()
    pool.settle()
    return seconds(lambda: run("dd", f"if={pool / path}", "of=/dev/null", "bs=1M"))


def oldest():
    size, dice = 512 * MIB, random.Random(1)
    with on_ext4([4096] * 6) as pool:
        write_large(pool / "image", size)
        pool.tier("demote")
        before = held(*(member / "shards" for member in pool.members))
        for number in range(200):
            pool.command("snapshot create", "--name", number)
            with open(pool / "image", "r+b", buffering=0) as image:
                for _ in range(20):
                    image.seek(dice.randrange(size // (4 * KIB)) * 4 * KIB)
                    image.write(dice.randbytes(4 * KIB))
        pool.tier("demote")
        pool.settle()
        written = 200 * 20 * 4 * KIB
        yield "200 snapshots, 20 writes of 4 KiB after each: held / written", (
            pool.stats()["snapshot_bytes"] / written)
        yield "  the shards' growth / written", (
            held(*(member / "shards" for member in pool.members)) - before) / written
        yield "  speed of reading the oldest / the live file", statistics.median(
            read_time(pool, "image") / read_time(pool, ".snapshots/0/image") for _ in range(5))
        (pool / "image").unlink()
        pool.command("snapshot delete", "0..199")
        pool.settle()
        yield "  shards left once all is deleted", sum(
            1 for member in pool.members for _ in member.glob("shards/*/*"))


def deletion_times(files, with_snapshot):
    """Until the deletion is durable, and until the snapshot has got all the files."""
    with on_ext4([4096] * 6) as pool:
        for number in range(files):
            directory = pool / "tree" / str(number // 100)
            if number % 100 == 0:
                directory.mkdir(parents=True)
            (directory / str(number)).write_bytes(b"x" * 1000)
        if with_snapshot:
            pool.command("snapshot create")
        pool.settle()
        rig.drop_caches()
        durable = seconds(lambda: (run("rm", "-r", pool / "tree", timeout=600), pool.command("sync")))
        return durable, durable + seconds(lambda: pool.command("snapshot list"))


def deleting():
    for files, rounds in ((10_000, 15), (200_000, 3)):
        pairs = [(deletion_times(files, False), deletion_times(files, True)) for _ in range(rounds)]
        for stage, what in enumerate((f"speed of deleting {files:,} files, in a snapshot / in none",
                                      "  until the snapshot has got them all")):
            yield what, statistics.median(plain[stage] / kept[stage] for plain, kept in pairs)


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (taking, oldest, deleting)}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        for what, value in BENCHMARKS[name]():
            print(f"{what:66} {value:6.2f}", flush=True)
