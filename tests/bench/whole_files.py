#!/usr/bin/python3
"""Measure the layout `whole`, and how it lets disks sleep, on loop devices over RAM.

    whole_files.py [films] [day] [filling]

Needs root, and 8 GiB of RAM.
"""

import contextlib
import errno
import hashlib
import random
import shutil
import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import held, mounted, on_ext4, write_large  # noqa: E402
from harness import MIB, run  # noqa: E402
from under_strain import seconds  # noqa: E402

DISK_MIB = 8192


@contextlib.contextmanager
def film_server(model):
    """Two SSDs, and six hard disks, which are in the pool's `disks`."""
    with rig.disks([DISK_MIB] * 8, [None] * 2 + [model] * 6) as disks, rig.formatted(disks) as members:
        with mounted(members, "--layout", "whole", "--hot", members[0], "--hot", members[1]) as pool:
            pool.disks = disks[2:]
            yield pool


def add_films(pool, count):
    dice = random.Random(1)
    names = [f"{number}/film" for number in range(count)]
    for number, name in enumerate(names):
        (pool / name).parent.mkdir()
        write_large(pool / name, dice.randint(10, 60) * MIB, number)
    pool.tier("demote", timeout=600)
    pool.settle(600)
    return names


def play(path):
    run("dd", f"if={path}", "of=/dev/null", "bs=1M")


def whole_without(pool, lost, digests):
    """The films that can be read rightly without these disks."""
    pool.unmount()
    for disk in lost:
        disk.unmount()
    pool.mount("ro,degraded")
    whole = set()
    for name, digest in digests.items():
        with contextlib.suppress(OSError):
            assert hashlib.sha1((pool / name).read_bytes()).digest() == digest
            whole.add(name)
    assert set(pool.status()["damaged_files"]) == digests.keys() - whole
    for disk in lost:
        disk.mount()
    return whole


def films():
    with film_server(rig.HARD_DISK) as pool:
        names = add_films(pool, 48)
        sizes = {name: (pool / name).stat().st_size for name in names}
        yield "48 films: the shards / their size", held(
            *(member / "shards" for member in pool.members)) / sum(sizes.values())
        homes = {name: pool.where(name)["homes"] for name in names}
        pool.remount()
        pool.settle()
        touched, speeds, digests = [], [], {}
        for name in names:
            home = next(disk for disk in pool.disks if [str(disk.member)] == homes[name])
            plain = home.mountpoint / "plain"
            if len(speeds) < 16:
                write_large(plain, sizes[name])
                run("sync", plain)
            rig.drop_caches()
            before = [disk.read_requests() for disk in pool.disks]
            took = seconds(lambda: play(pool / name))
            touched.append(sum(disk.read_requests() != count for disk, count in zip(pool.disks, before)))
            digests[name] = hashlib.sha1((pool / name).read_bytes()).digest()
            if plain.exists():
                speeds.append(seconds(lambda: play(plain)) / took)
                plain.unlink()
        yield "  most hard disks that reading one touches", max(touched)
        yield "  its speed / a plain file's on that disk, median", statistics.median(speeds)
        yield "  the same, least", min(speeds)
        for disk in pool.disks:
            own = {name: digests[name] for name in names if homes[name] == [str(disk.member)]}
            yield "  share of a disk's films that are whole without it", len(
                whole_without(pool, [disk], own)) / len(own) if own else 1
        lost = [pool.disks[0], pool.disks[2], pool.disks[5]]
        surviving = {name for name in names if homes[name][0] not in {str(disk.member) for disk in lost}}
        yield "  films whose home survives the loss of three disks", len(surviving)
        yield "  of those, whole", len(whole_without(pool, lost, digests) & surviving)


def day():
    """An hour takes 4 s. Disks sleep after 3 s, and take 15 s to start."""
    with film_server("180,8,0,3,15") as pool:
        pool.command("config", "destage-after", "2s")
        pool.command("config", "sleep-after", "2s")
        names = add_films(pool, 10)
        time.sleep(4)
        rig.drop_caches()
        time.sleep(4)
        before = [disk.wakings() for disk in pool.disks]
        played = {6: names[0], 20: names[1]}
        for hour in range(24):
            rig.drop_caches()
            run("find", pool.mountpoint, "-printf", "%s")
            run("df", pool.mountpoint)
            assert pool.status()["state"] == "healthy" and pool.stats() and pool.where()
            if hour in played:
                play(pool / played[hour])
            if hour == 10:
                (pool / "new").mkdir()
                write_large(pool / "new/film", 40 * MIB)
            time.sleep(4)
        print(pool.command("stats").stdout, file=sys.stderr)
        woken = {str(disk.member) for disk, count in zip(pool.disks, before) if disk.wakings() != count}
        needed = {pool.where(name)["homes"][0] for name in played.values()}
        needed |= set(pool.where("new/film")["disks"])
        yield "a day: hard disks woken", len(woken)
        yield "  of those, neither a film's home nor the parity disk", len(woken - needed)
        yield "  starts", sum(disk.wakings() for disk in pool.disks) - sum(before)
        yield "  errors", sum(disk["read_errors"] + disk["write_errors"] for disk in pool.status()["disks"])
        yield "  longest seek that is remembered, ms", 1000 * max(
            disk["seek_seconds"] for disk in pool.stats()["disks"])


def filling():
    dice, written = random.Random(1), 0
    with on_ext4([1024, 1024, 512, 256, 256, 256], "--layout", "whole") as pool:
        offered = [shutil.disk_usage(member).free + held(member) for member in pool.members]
        bound = sum(offered) - max(offered)
        shares = []
        while written < 6 * bound:
            promised = shutil.disk_usage(pool.mountpoint).free + sum(
                path.stat().st_size for path in pool.mountpoint.iterdir())
            try:
                while True:
                    size = dice.randint(10, 60) * MIB
                    written += size
                    write_large(pool / str(written), size)
            except OSError as error:
                assert error.errno == errno.ENOSPC
            files = sorted(pool.mountpoint.iterdir())
            total = sum(path.stat().st_size for path in files)
            shares.append((total / bound, total / promised))
            for path in dice.sample(files, len(files) // 3):
                path.unlink()
            pool.sync()
        yield "unequal disks: written / (offered - largest)", shares[0][0]
        yield "  after deleting and adding five times that", shares[-1][0]
        yield "  the least in between", min(share[0] for share in shares)
        yield "  written / promised by df, least", min(share[1] for share in shares)
        yield "  the same, most", max(share[1] for share in shares)


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (films, day, filling)}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        for what, value in BENCHMARKS[name]():
            print(f"{what:66} {value:7.3f}", flush=True)
