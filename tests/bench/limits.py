#!/usr/bin/python3
"""Measure how near six modelled hard disks come to their limit, and what small writes into an image cost.

    limits.py [stream] [many] [image] [--disk 100,8,7200] [--rounds 3]

The limit is five sixths of what dd gets from all six members at once, in the same run. Needs root and
12 GiB of RAM. Figures are medians of the rounds.
"""

import argparse
import contextlib
import os
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import mounted, write_large  # noqa: E402
from harness import GIB, KIB, MIB, run, wait_until  # noqa: E402
from under_strain import seconds  # noqa: E402


def at_once(commands):
    """The time until the last has ended."""
    script = "".join(f"{command} & jobs=\"$jobs $!\"; " for command in commands)
    return seconds(lambda: run("sh", "-ec", script + "for job in $jobs; do wait $job; done"))


def write_time(source, paths, megabytes, flags=""):
    rig.touch_memory(4 * megabytes * len(paths))
    return at_once(f"dd if={source} of={path} bs=1M count={megabytes} conv=fsync {flags}" for path in paths)


def read_time(paths, flags=""):
    return at_once(f"dd if={path} of=/dev/null bs=1M {flags}" for path in paths)


def cold_read_time(pool, paths):
    pool.remount()
    pool.settle()
    return read_time(paths)


@contextlib.contextmanager
def pool_and_limits(options):
    """The limits for writing and for reading are in MiB a second."""
    with rig.disks([options.megabytes] * 6, [options.disk] * 6) as disks, rig.formatted(disks) as members:
        bare = [member / "bare" for member in members]
        writing = 5 * 256 / write_time(options.source, bare, 256, "oflag=direct")
        reading = 5 * 256 / read_time(bare, "iflag=direct")
        for disk, path in zip(disks, bare):
            path.unlink()
            rig.sh("fstrim", disk.mountpoint)
        with mounted(members) as pool:
            pool.settle()
            yield pool, disks, writing, reading


def stream(options):
    with pool_and_limits(options) as (pool, _, writing, reading):
        took = write_time(options.source, [pool / "file"], 1536)
        yield "one stream of 1.5 GiB written / the limit", 1536 / took / writing
        pool.tier("demote", timeout=600)
        yield "  and read / the limit", 1536 / cold_read_time(pool, [pool / "file"]) / reading


def many(options):
    with pool_and_limits(options) as (pool, _, writing, reading):
        files = [pool / f"file{number}" for number in range(24)]
        yield "24 files of 64 MiB written at once / the limit", (
            24 * 64 / write_time(options.source, files, 64) / writing)
        pool.tier("demote", timeout=600)
        yield "  read at once / the limit", 24 * 64 / cold_read_time(pool, files) / reading
        took = cold_read_time(pool, files[:1]) + sum(read_time([file]) for file in files[1:8])
        yield "  read in turn / the limit", 8 * 64 / took / reading
        for file in files:
            file.unlink()
            write_time(options.source, [file], 64)
        pool.tier("demote", timeout=600)
        yield "24 files written in turn, read at once / the limit", (
            24 * 64 / cold_read_time(pool, files) / reading)


def patch(pool, disks, dice, writes):
    """Write blocks of the image at random. Returns how many times their bytes reach the disks."""
    pool.remount()
    pool.settle()
    os.sync()
    before = sum(disk.bytes_moved()[1] for disk in disks)
    with open(pool / "image", "r+b", buffering=0) as image:
        for _ in range(writes):
            os.pwrite(image.fileno(), dice.randbytes(4 * KIB), dice.randrange(GIB // (4 * KIB)) * 4 * KIB)
        os.fsync(image.fileno())
    wait_until(lambda: pool.where("image")["bytes"]["mirrored"] == 0, "the destage", timeout=300)
    time.sleep(2)
    pool.settle()
    os.sync()
    return (sum(disk.bytes_moved()[1] for disk in disks) - before) / (writes * 4 * KIB)


def image(options):
    with pool_and_limits(options) as (pool, disks, _, _):
        write_large(pool / "image", GIB)
        pool.tier("demote", timeout=600)
        whole = cold_read_time(pool, [pool / "image"])
        pool.command("config", "destage-after", "2s")
        dice = random.Random(1)
        costs = [patch(pool, disks, dice, 1280)]
        yield "1,280 random 4 KiB writes into a cold image: bytes to the disks / theirs", costs[0]
        yield "  reading it in order / before", whole / cold_read_time(pool, [pool / "image"])
        costs += [patch(pool, disks, dice, 1280) for _ in range(7)]
        yield "  after eight such batches: bytes to the disks / theirs", statistics.mean(costs)
        yield "    reading it in order / before", whole / cold_read_time(pool, [pool / "image"])


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (stream, many, image)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--disk", default=rig.HARD_DISK, help="MB/s,seek ms[,rpm]")
    parser.add_argument("--megabytes", type=int, default=16384, help="of each disk")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        options.source = Path(home, "source")
        write_large(options.source, 1536 * MIB)
        for name in options.names:
            rounds = [dict(BENCHMARKS[name](options)) for _ in range(options.rounds)]
            for what in rounds[0]:
                values = sorted(figures[what] for figures in rounds)
                print(f"{what:74} {statistics.median(values):6.2f}   {values[0]:.2f} to {values[-1]:.2f}",
                      flush=True)


if __name__ == "__main__":
    main()
