#!/usr/bin/python3
"""Measure space, movement and memory on real mounts. None of these figures depends on timing.

    figures.py [--trace CSV] [NAME...]

Needs root, and about 12 GiB of RAM; the large pool goes under $RIG_HOME, by default /var/tmp.
"""

import argparse
import contextlib
import csv
import errno
import os
import random
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from harness import GIB, KIB, MIB, Pool, random_bytes, run, terrace, write_synced  # noqa: E402


@contextlib.contextmanager
def mounted(members, *create):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        if isinstance(members, int):
            members = [Path(home, f"disk{i}") for i in range(members)]
            create += ("--allow-same-device",)
        terrace("create", *create, *members)
        pool = Pool(members, Path(home, "mnt"), Path(home, "log"))
        try:
            pool.mount()
            yield pool
        finally:
            pool.destroy()


@contextlib.contextmanager
def on_ext4(sizes_mib, *create):
    with rig.disks(sizes_mib) as disks, rig.formatted(disks) as members, mounted(members, *create) as pool:
        pool.disks = disks
        yield pool


def held(*directories):
    return sum(path.lstat().st_blocks * 512 for directory in directories for path in directory.rglob("*"))


def shard_files(member):
    return {path.name: path.stat().st_size for path in member.glob("shards/*/*")}


def write_large(path, size, seed=0):
    block = random_bytes(MIB + 4096, seed)
    with open(path, "wb") as file:
        for number in range(size // MIB):
            file.write(block[number % 4096:][:MIB])


def hot_share(pool, name):
    tiers = pool.where(name)["bytes"]
    return 1 - tiers["coded"] / (tiers["mirrored"] + tiers["cached"] + tiers["coded"])


def main_path(_options):
    sources = tempfile.TemporaryDirectory(dir="/dev/shm")
    with on_ext4([1024] * 6, "--hot-size", "128M") as pool, sources as source:
        run("cp", "-a", "/usr/include", source)
        for number in range(4):
            write_large(Path(source, f"large{number}"), 512 * MIB, number)
        data = sum(path.lstat().st_size for path in Path(source).rglob("*") if not path.is_dir())
        run("cp", "-a", source, pool / "copy", timeout=600)
        counters = pool.stats()["counters"]
        yield "destages, demotes by itself", f"{counters['destages']}, {counters['demotes']}"
        pool.tier("demote")
        yield "held / data, after demote", held(*pool.members) / data
        peak = pool.peak_memory()
        for wipe in [False, True]:
            pool.unmount()
            if wipe:
                shutil.rmtree(pool.members[2] / "shards")
            pool.mount()
            run("diff", "-r", "--no-dereference", source, pool / "copy", timeout=600)
            pool.settle()
            peak = max(peak, pool.peak_memory())
        yield "peak memory, MiB", peak // MIB


def capacity(_options, scale=1):
    with on_ext4([size * scale for size in [1024, 1024, 512, 256, 256, 256]]) as pool:
        offered = [shutil.disk_usage(member).free + held(member) for member in pool.members]
        promised = shutil.disk_usage(pool.mountpoint).free
        try:
            for number in range(10 ** 6):
                write_large(pool / str(number), 100 * MIB)
        except OSError as error:
            assert error.errno == errno.ENOSPC
        pool.remount()
        written = sum(path.stat().st_size for path in pool.mountpoint.iterdir())
        yield "written / (offered - largest)", written / (sum(offered) - max(offered))
        yield "written / promised by df", written / promised


def large_capacity(options):
    os.environ.setdefault("RIG_HOME", "/var/tmp")
    yield from capacity(options, 10)


def movement(_options):
    with mounted(6, "--size", "512M") as pool:
        for number in range(15):
            write_large(pool / str(number), 100 * MIB, number)
        pool.tier("demote")
        before = [shard_files(member) for member in pool.members]
        new = pool.members[0].with_name("new")
        pool.command("disk add", "--size", "512M", "--allow-same-device", new, timeout=600)
        after = [shard_files(member) for member in [*pool.members, new]]
        sizes = [sum(files.values()) for files in after]
        mean = sum(sizes) / 7
        yield "add: moved / least possible", pool.stats()["disks"][6]["written_bytes"] / mean
        yield "add: shards new on old disks", sum(len(a.keys() - b.keys()) for a, b in zip(after, before))
        yield "add: largest distance from the mean", max(abs(size / mean - 1) for size in sizes)
        moved = pool.stats()["counters"]["moved_bytes"]
        pool.command("disk remove", pool.members[1], timeout=600)
        yield "remove: moved / its own shards", (pool.stats()["counters"]["moved_bytes"] - moved) / sizes[1]


def working_set(_options):
    with mounted(6, "--size", "1G", "--hot-size", "256M") as pool:
        (pool / "work").mkdir()
        for number in range(16):
            write_large(pool / f"work/{number}", 8 * MIB, number)
        write_large(pool / "film", 1280 * MIB)
        pool.tier("demote")
        for _ in range(3):
            for path in (pool / "work").iterdir():
                with open(path, "rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                    file.read()
        pool.settle()
        yield "hot after three reads", hot_share(pool, "work")
        pool.remount()
        run("dd", f"if={pool / 'film'}", "of=/dev/null", "bs=1M")
        pool.settle()
        yield "hot after reading 5 x the tier", hot_share(pool, "work")
        write_large(pool / "backup", 1280 * MIB)
        pool.settle()
        yield "hot after writing 5 x the tier", hot_share(pool, "work")


def trace(options):
    if not options.trace:
        return
    noise = random_bytes(8 * MIB)
    with on_ext4([1024] * 6, "--hot-size", "256M") as pool, tempfile.TemporaryFile(dir="/dev/shm") as twin:
        wrote = 0
        spans = []
        before = sum(disk.bytes_moved()[1] for disk in pool.disks)
        with open(pool / "image", "w+b") as image, open(options.trace, newline="") as rows:
            for file in [image, twin]:
                file.truncate(1024 * GIB)
            for number, row in enumerate(csv.DictReader(rows)):
                size, offset = int(row["size"]), int(row["lbn"]) * 512
                if row["op"].lower() == "2a":
                    for file in [image, twin]:
                        os.pwrite(file.fileno(), noise[number * 31 % (4 * MIB):][:size], offset)
                    wrote += size
                    spans.append((size, offset))
                else:
                    assert os.pread(image.fileno(), size, offset) == os.pread(twin.fileno(), size, offset)
        pool.settle(600)
        pool.remount()
        yield "written to the devices / by the trace", (
            sum(disk.bytes_moved()[1] for disk in pool.disks) - before) / wrote
        with open(pool / "image", "rb") as image:
            assert all(os.pread(image.fileno(), *span) == os.pread(twin.fileno(), *span) for span in spans)


def small_overwrite(_options):
    with on_ext4([256] * 6) as pool:
        write_synced(pool / "file", random_bytes(32 * MIB))
        pool.tier("demote")
        pool.remount()
        pool.settle()
        shards = [shard_files(member) for member in pool.members]
        read = sum(disk.bytes_moved()[0] for disk in pool.disks)
        with open(pool / "file", "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), bytes(4 * KIB), 9 * MIB)
            os.fsync(file.fileno())
        pool.settle()
        after = [shard_files(member) for member in pool.members]
        yield "bytes read from the devices", sum(disk.bytes_moved()[0] for disk in pool.disks) - read
        yield "old shards changed", sum(len(b.items() - a.items()) for a, b in zip(after, shards))
        new = [size for a, b in zip(after, shards) for _, size in a.items() - b.items()]
        yield "bytes in new shards", sum(new)


def small_files(_options):
    dice = random.Random(1)
    noise = random_bytes(MIB)
    with on_ext4([256] * 6) as pool:
        sizes = [dice.randrange(32 * KIB + 1) for _ in range(20000)]
        for number, size in enumerate(sizes):
            (pool / str(number // 200)).mkdir(exist_ok=True)
            (pool / f"{number // 200}/file-number-{number}").write_bytes(noise[:size])
        pool.tier("demote")
        yield "held / size, without the catalog", held(*(m / "shards" for m in pool.members)) / sum(sizes)
        yield "shard files on each member", len(shard_files(pool.members[0]))
        yield "catalog bytes for each file", pool.stats()["catalog_bytes"] // len(sizes)


def churn(_options):
    dice = random.Random(1)
    noise = random_bytes(2 * MIB)
    with on_ext4([128] * 6) as pool:
        sizes = {}
        wrote = 0
        while wrote < 10 * 6 * 128 * MIB:
            number, choice = dice.randrange(700), dice.random()
            if number in sizes and choice < 0.15:
                (pool / str(number)).unlink()
                del sizes[number]
            elif number in sizes and choice < 0.5:
                offset = dice.randrange(sizes[number])
                length = 1 + dice.randrange(sizes[number] - offset)
                with open(pool / str(number), "r+b") as file:
                    wrote += os.pwrite(file.fileno(), noise[:length], offset)
            else:
                sizes[number] = (pool / str(number)).write_bytes(noise[:1 + dice.randrange(MIB)])
                wrote += sizes[number]
        pool.tier("demote")
        pool.settle()
        yield "held / (live data x 6/5)", held(*pool.members) / (sum(sizes.values()) * 1.2)
        yield "written to members / by the user", pool.stats()["counters"]["member_written_bytes"] / wrote


def main():
    figures = {figure.__name__: figure for figure in [
        main_path, capacity, large_capacity, movement, working_set, trace, small_overwrite, small_files,
        churn]}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trace", help="a block trace in the CloudPhysics layout")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(figures))
    options = parser.parse_args()
    for name in options.names or figures:
        for what, value in figures[name](options):
            print(f"{name:16} {what:42} {f'{value:.3f}' if isinstance(value, float) else value}", flush=True)


if __name__ == "__main__":
    main()
