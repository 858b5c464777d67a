#!/usr/bin/python3
"""Measure how time, memory and the catalog grow with the pool, on real mounts.

    scale.py [files] [bytes] [huge] [--terabytes 200]

Needs root, 16 GiB of RAM, and 40 GiB under $RIG_HOME, by default /var/tmp.
"""

import argparse
import os
import random
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import GIB, KIB, MIB, TERRACE, run, wait_until  # noqa: E402
from under_strain import seconds  # noqa: E402

ROUNDS = 5
FILES_IN_DIRECTORY = 100


def catalog_bytes(pool):
    return max(path.stat().st_size for member in pool.members for path in member.glob("catalog/catalog.db"))


def remount(pool):
    """Return the time of the mount alone. The members' files come from their disks."""
    pool.unmount()
    rig.drop_caches()
    return seconds(pool.mount)


def measure(pool, operations):
    """Figures of a pool that has just been filled. Each operation is (name, count, work)."""
    peak = pool.peak_memory()
    figures = {"descriptors": len(os.listdir(f"/proc/{pool.pid}/fd")), "mount, s": remount(pool),
               "catalog, bytes": catalog_bytes(pool)}
    for _ in range(ROUNDS):
        pool.remount()
        pool.settle()
        for name, count, work in operations():
            took = seconds(work) / count * 1e6
            figures[f"{name}, µs"] = min(took, figures.get(f"{name}, µs", took))
        peak = max(peak, pool.peak_memory())
    return figures | {"peak memory, MiB": peak / MIB}


def show(heading, small, large):
    print(f"{heading[0]:40}{heading[1]:>12}{heading[2]:>12}{'ratio':>8}")
    for name in small:
        print(f"{name:40}{small[name]:12.5g}{large[name]:12.5g}{large[name] / small[name]:8.2f}", flush=True)


def small_file(number):
    """Its path in the pool. inflate-catalog gives its small files the same."""
    directory = number // FILES_IN_DIRECTORY
    return f"d{directory // 100}/d{directory}/picture{number:07}.jpg"


class SmallFiles:
    def __init__(self, pool):
        self.pool, self.made, self.live, self.random = pool, 0, [], random.Random(1)

    def path(self, number):
        return f"{self.pool.mountpoint}/{small_file(number)}"

    def create(self, count):
        for number in range(self.made, self.made + count):
            if number % FILES_IN_DIRECTORY == 0:
                os.makedirs(os.path.dirname(self.path(number)))
            file = os.open(self.path(number), os.O_WRONLY | os.O_CREAT)
            os.write(file, b"x" * 500)
            os.close(file)
            self.live.append(number)
        self.made += count
        self.pool.sync()

    def pick(self, count):
        """Files from all over the pool. None is picked twice."""
        paths = []
        for _ in range(count):
            index = self.random.randrange(len(self.live))
            self.live[index], self.live[-1] = self.live[-1], self.live[index]
            paths.append(self.path(self.live.pop()))
        return paths

    def operations(self, count=5000):
        def read(path):
            file = os.open(path, os.O_RDONLY)
            assert len(os.read(file, 4 * KIB)) == 500
            os.close(file)

        def each(paths, act):
            for path in paths:
                act(path)
            self.pool.sync()

        # A directory costs a lookup the first time, and a small pool has fewer to meet.
        for number in range(0, self.made, FILES_IN_DIRECTORY):
            os.stat(os.path.dirname(self.path(number)))
        yield "create", count, lambda: self.create(count)
        for name, act in [("stat", os.stat), ("read", read), ("rename", lambda p: os.rename(p, p + "~")),
                          ("delete", os.unlink)]:
            # In a small pool, many changes in one commit share pages.
            for batch in (200, count) if name in ("rename", "delete") else (count,):
                paths = self.pick(batch)
                yield f"{name} {batch:,} at random", batch, lambda: each(paths, act)


def many_files(_options):
    with rig.disks([4096] * 6) as disks, rig.formatted(disks) as members, mounted(members) as pool:
        files, figures = SmallFiles(pool), []
        for count in (200_000, 2_000_000):
            files.create(count - files.made)
            found = measure(pool, files.operations)
            figures.append(found | {"catalog, bytes a file": found["catalog, bytes"] / count})
        show(("files of 500 bytes", "200,000", "2,000,000"), *figures)


def large_file_operations(pool, gib):
    def at_random(count, flags, act):
        files = [os.open(pool / f"large{number}", flags) for number in range(gib)]
        for _ in range(count):
            act(random.choice(files), random.randrange(GIB // (4 * KIB)) * 4 * KIB)
        for file in files:
            os.close(file)

    def overwrite(file, offset):
        os.pwrite(file, b"x" * 4 * KIB, offset)
        os.fsync(file)

    rig.drop_caches()
    for name, count in (("first 2,000", 2000), ("next 20,000", 20_000)):
        yield f"read 4 KiB at random, {name}", count, lambda: at_random(
            count, os.O_RDONLY, lambda file, offset: os.pread(file, 4 * KIB, offset))
    rig.drop_caches()
    yield "read 1 MiB in order", 1024, lambda: run(
        "dd", f"if=large{random.randrange(gib)}", "of=/dev/null", "bs=1M", cwd=pool.mountpoint)
    yield "write 4 KiB and fsync", 200, lambda: at_random(200, os.O_WRONLY, overwrite)
    yield "write 1 MiB in order", 512, lambda: (write_large(pool / "new", 512 * MIB), pool.sync())
    (pool / "new").unlink()


def many_bytes(_options):
    with rig.disks([8192] * 6, parent="/var/tmp") as disks, rig.formatted(disks) as members:
        with mounted(members) as pool:
            figures = []
            for first, gib in ((0, 2), (2, 20)):
                for number in range(first, gib):
                    write_large(pool / f"large{number}", GIB, number)
                pool.tier("demote", timeout=600)
                found = measure(pool, lambda: large_file_operations(pool, gib))
                figures.append(found | {"catalog, % of the data": 100 * found["catalog, bytes"] / gib / GIB})
            show(("files of 1 GiB", "2 GiB", "20 GiB"), *figures)


def huge(options):
    """24 sparse disks of 10 TB. Only the first 4 GiB are real, and a rebuild begins with them."""
    with rig.disks([10**13 // MIB] * 25, parent="/var/tmp") as disks, rig.formatted(disks, True) as members:
        with mounted(members[:24]) as pool:
            write_large(pool / "real", 4 * GIB)
            pool.tier("demote", timeout=600)
            pool.unmount()
            run(TERRACE.with_name("inflate-catalog"), members[0], "terabytes", options.terabytes,
                timeout=7200)
            rig.drop_caches()
            figures = {"catalog, GB": catalog_bytes(pool) / 1e9,
                       "mount, s": seconds(pool.mount),
                       "df, s": seconds(lambda: run("df", pool.mountpoint)),
                       "status, s": seconds(lambda: pool.command("status"))}
            space = os.statvfs(pool.mountpoint)
            figures["used according to df, TB"] = (space.f_blocks - space.f_bfree) * space.f_frsize / 1e12
            victim = next(number for number in range(24) if (members[number] / "catalog/catalog.db").exists())
            disks[victim].fail()
            wait_until(lambda: pool.status()["state"] == "degraded", "the dead disk to be noticed")
            figures["status with a dead disk, s"] = seconds(lambda: pool.command("status", status=3))

            def rebuild():
                pool.command("disk replace", "--no-wait", victim + 1, members[24], timeout=600)
                wait_until(lambda: any(job["done_bytes"] for job in pool.status()["jobs"]), "progress", 600)

            figures["from replace to its first shards, s"] = seconds(rebuild)
            assert any(path.stat().st_size > MIB for path in members[24].glob("shards/0/*"))
            figures["peak memory, MiB"] = pool.peak_memory() / MIB
    for name, value in figures.items():
        print(f"{name:40}{value:12.3g}")


BENCHMARKS = {"files": many_files, "bytes": many_bytes, "huge": huge}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--terabytes", type=int, default=200)
    arguments = parser.parse_args()
    for benchmark in arguments.names:
        BENCHMARKS[benchmark](arguments)
