#!/usr/bin/python3
"""Measure clones, compression and quotas, on six loop devices over RAM.

    savings.py [copies] [large_copy] [headers] [random_bytes] [text] [quota]

Needs root, btrfs, and 8 GiB of RAM. `large_copy` needs 13 GiB there, or under $RIG_HOME.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from figures import held, mounted, on_ext4, write_large  # noqa: E402
from harness import MIB, TERRACE, run, terrace  # noqa: E402
from under_strain import seconds  # noqa: E402

HEADERS = Path("/usr/include")


def shards(pool):
    pool.settle(600)
    return held(*(member / "shards" for member in pool.members))


def copies():
    with rig.disks([1024] * 7) as disks, rig.formatted(disks) as members, mounted(members[:6]) as pool:
        write_large(pool / "0", 200 * MIB)
        pool.tier("demote")
        one = shards(pool)
        for name in "12":
            run("cp", pool / "0", pool / name)
        yield "three copies of 200 MiB / one", shards(pool) / one
        (pool / "0").unlink()
        run("cp", pool / "1", pool / "3")
        pool.command("disk add", members[6], "--allow-same-device")
        pool.members.append(members[6])
        pool.command("rebalance", "--restripe")
        yield "  without the original, restriped to seven disks", shards(pool) / one


def large_copy():
    with on_ext4([3072] * 6) as pool:
        writing = seconds(lambda: (write_large(pool / "0", 10240 * MIB), run("sync", pool / "0")))
        pool.tier("demote", timeout=600)
        pool.remount()
        pool.settle()
        yield "writing 10 GiB / copying it, each with its sync", writing / seconds(
            lambda: (run("cp", pool / "0", pool / "1"), run("sync", pool / "1")))
        assert pool.where("1")["shared_bytes"] == 10240 * MIB


def headers():
    size = sum(path.lstat().st_size for path in HEADERS.rglob("*") if not path.is_dir())
    with on_ext4([1024] * 6, "--compress", "zstd") as pool:
        run("cp", "-a", HEADERS, pool / "include", timeout=600)
        pool.tier("demote")
        yield "/usr/include: the shards / its size", shards(pool) / size
        pool.unmount()
        yield "  with every copy of the catalog", held(*pool.members) / size
    with rig.disks([1024] * 6) as disks:
        run("mkfs.btrfs", "-q", "-d", "raid5", "-m", "raid1", *(disk.device for disk in disks))
        top = disks[0].mountpoint
        top.mkdir(exist_ok=True)
        run("mount", "-o", ",".join(["compress=zstd", *(f"device={disk.device}" for disk in disks)]),
            disks[0].device, top)
        try:
            run("cp", "-a", HEADERS, top / "include", timeout=600)
            run("btrfs", "filesystem", "sync", top)
            used = {line.split(",")[0]: int(line.split("used=")[1])
                    for line in run("btrfs", "filesystem", "df", "--raw", top).stdout.splitlines()}
        finally:
            run("umount", top)
        yield "  btrfs RAID5, data and metadata", (used["Data"] * 6 / 5 + used["Metadata"] * 2) / size


def with_and_without(pool, measure):
    """The speed under zstd over that without it, from the seconds that each takes in turn."""
    for name in ("off", "zstd"):
        (pool / name).mkdir()
        terrace("policy", "--compress", name, pool / name)
    return statistics.median(measure(pool / "off/file") / measure(pool / "zstd/file") for _ in range(5))


def random_bytes():
    def write(path):
        took = seconds(lambda: (write_large(path, 1024 * MIB), run("sync", path)))
        path.unlink()
        pool.settle()
        return took

    with on_ext4([2048] * 6) as pool:
        yield "writing random bytes, with zstd / without", with_and_without(pool, write)


def text():
    archive = subprocess.run(["tar", "-c", "-C", HEADERS, "."], capture_output=True, check=True).stdout

    def read(path):
        if not path.exists():
            with open(path, "wb") as file:
                while file.tell() < 512 * MIB:
                    file.write(archive)
            pool.tier("demote", timeout=600)
        pool.remount()
        pool.settle()
        return seconds(lambda: run("dd", f"if={path}", "of=/dev/null", "bs=1M"))

    with rig.disks([4096] * 6, [rig.HARD_DISK] * 6) as disks, rig.formatted(disks) as members:
        with mounted(members) as pool:
            yield "reading text on hard disks, with zstd / without", with_and_without(pool, read)


def quota():
    with on_ext4([2048] * 6) as pool:
        pool.unmount()
        run(TERRACE.with_name("inflate-catalog"), pool.members[0], "files", 200_000, timeout=3600)
        pool.mount()
        pool.settle(600)
        waits = []
        with subprocess.Popen([TERRACE, "quota", "--size", "1T", pool.mountpoint]) as setting:
            while setting.poll() is None:
                waits.append(seconds(lambda: os.mkdir(pool / f"new{len(waits)}")))
                time.sleep(0.002)
        yield "setting a quota on 200,000 files: the longest mkdir meanwhile, ms", 1000 * max(waits)


BENCHMARKS = {one.__name__: one for one in (copies, large_copy, headers, random_bytes, text, quota)}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        for what, value in BENCHMARKS[name]():
            print(f"{what:66} {value:7.3f}", flush=True)
