#!/usr/bin/python3
"""Run the same workloads on Terrace and its peers, on the same six disks, in one run.

    compare.py [--only ext4,mergerfs,...] [--rounds 3] [--hdd] [--json]

Needs root and: fio mergerfs btrfs-progs zfs-fuse. The disks are loop devices over RAM, so
the figures are the cost of the software alone; --hdd puts slowdisk's model of a hard disk
under each. Every read starts from an empty page cache, and every write is timed until it
is durable. A daemon's own cache stays warm (zfs-fuse's is 100 MB, so keep Terrace's data
cache no larger here). Figures are medians of the rounds; quote ratios, not absolute values.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from harness import TERRACE  # noqa: E402
from rig import sh  # noqa: E402

TREE = Path("/usr/include")  # a real tree of small files


@contextlib.contextmanager
def ext4(disks, mnt):
    with rig.formatted(disks[:1]) as (member,):
        sh("mount", "--bind", member, mnt)
        try:
            yield
        finally:
            sh("umount", mnt)


@contextlib.contextmanager
def mergerfs(disks, mnt):
    with rig.formatted(disks) as members:
        options = "category.create=pfrd,minfreespace=100M,cache.files=off,use_ino"
        sh("mergerfs", "-o", options, ":".join(map(str, members)), mnt)
        try:
            yield
        finally:
            sh("umount", mnt)


def btrfs(data_profile):
    @contextlib.contextmanager
    def mounted(disks, mnt):
        devices = [d.device for d in disks]
        sh("mkfs.btrfs", "-f", "-d", data_profile, "-m", "raid1", *devices)
        sh("mount", "-o", ",".join(f"device={d}" for d in devices), devices[0], mnt)
        try:
            yield
        finally:
            sh("umount", mnt)

    return mounted


@contextlib.contextmanager
def zfs_fuse(disks, mnt):
    daemon = subprocess.Popen(["zfs-fuse", "-n"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        time.sleep(2)
        devices = [d.device for d in disks]
        sh("zpool", "create", "-f", "-o", "cachefile=none", "-m", mnt, "compare", "raidz", *devices)
        yield
    finally:
        daemon.terminate()  # unmounts the pool
        daemon.wait()


@contextlib.contextmanager
def terrace(disks, mnt):
    with rig.formatted(disks) as members:
        sh(TERRACE, "create", "--redundancy", "1", *members)
        sh(TERRACE, "mount", members[0], mnt)
        try:
            yield
        finally:
            sh(TERRACE, "unmount", mnt)


@contextlib.contextmanager
def terrace_with_snapshots(disks, mnt):
    """It has 200, and takes another after each workload, so that the next must keep all that it changes."""
    def take():
        sh(TERRACE, "snapshot", "create", mnt)

    with terrace(disks, mnt):
        for number in range(200):
            (mnt / "diary").write_text(str(number))
            take()
        yield take


SYSTEMS = {
    "ext4": ext4,
    "mergerfs": mergerfs,
    "btrfs-raid1": btrfs("raid1"),
    "btrfs-raid5": btrfs("raid5"),
    "zfs-fuse": zfs_fuse,
    "terrace": terrace,
    "snapshots": terrace_with_snapshots,
}


def make_durable(mnt):
    """sync(2) does not reach a FUSE daemon, so fsync a new file and its directory too."""
    os.sync()
    with open(mnt / "durable", "w") as marker:
        marker.write("x")
        marker.flush()
        os.fsync(marker.fileno())
    directory = os.open(mnt, os.O_RDONLY)
    with contextlib.suppress(OSError):
        os.fsync(directory)
    os.close(directory)


def timed(mnt, command, durable=False):
    rig.drop_caches()
    start = time.monotonic()
    sh("sh", "-c", command, cwd=mnt)
    if durable:
        make_durable(mnt)
    return time.monotonic() - start


def iops(mnt, pattern, *options):
    rig.drop_caches()
    out = sh("fio", "--name=j", f"--filename={mnt}/big", f"--rw={pattern}", "--bs=4k", "--runtime=3",
             "--ioengine=psync", "--group_reporting", "--output-format=json", *options)
    job = json.loads(out[out.index("{"):])["jobs"][0]
    return job["read" if "read" in pattern else "write"]["iops"]


def workloads(mnt, inputs, mib, files):
    """Every figure is a rate: higher is better."""
    rig.touch_memory(4 * mib)
    yield "write big file, MiB/s", mib / timed(mnt, f"dd if={inputs}/big of=big bs=1M conv=fsync", True)
    yield "read big file, MiB/s", mib / timed(mnt, "dd if=big of=/dev/null bs=1M")
    sh("cmp", f"{inputs}/big", mnt / "big")
    part = mib // 8
    streams = "".join(f"dd if=big of=/dev/null bs=1M count={part} skip={i * part} & " for i in range(8))
    streams += "wait"
    yield "read 8 streams, MiB/s", mib / timed(mnt, streams)
    yield "random 4K read, op/s", iops(mnt, "randread")
    yield "random 4K read x8, op/s", iops(mnt, "randread", "--numjobs=8", "--randrepeat=0")
    yield "random 4K write+fsync, op/s", iops(mnt, "randwrite", "--fsync=1")
    yield "unpack tree, files/s", files / timed(mnt, f"tar xf {inputs}/tree.tar", True)
    yield "stat tree, files/s", files / timed(mnt, "find include -printf '%s\\n' >/dev/null")
    yield "read tree, files/s", files / timed(mnt, "tar cf - include | cat >/dev/null")
    sh("diff", "-r", "--no-dereference", TREE, mnt / "include")
    yield "delete tree, files/s", files / timed(mnt, "rm -r include", True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default=",".join(SYSTEMS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--hdd", action="store_true")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    names = args.only.split(",")
    mib = 512 if args.hdd else 1024
    figures = {}
    with tempfile.TemporaryDirectory(dir="/dev/shm") as inputs:
        sh("sh", "-c", f"head -c {mib}M /dev/urandom >big", cwd=inputs)
        sh("tar", "cf", "tree.tar", "-C", TREE.parent, TREE.name, cwd=inputs)
        files = sum(1 for _ in TREE.rglob("*"))
        mnt = Path(inputs, "mnt")
        for _ in range(args.rounds):
            for name in names:
                print(f"running {name}", file=sys.stderr)
                mnt.mkdir(exist_ok=True)
                with rig.disks([4096] * 6, hdd=args.hdd) as disks, SYSTEMS[name](disks, mnt) as between:
                    for workload, rate in workloads(mnt, inputs, mib, files):
                        figures.setdefault(workload, {}).setdefault(name, []).append(rate)
                        if between:
                            between()
    medians = {w: {n: statistics.median(v) for n, v in row.items()} for w, row in figures.items()}
    if args.json:
        print(json.dumps(medians))
        return
    print(f"{'':30}" + "".join(f"{n:>13}" for n in names))
    for workload, row in medians.items():
        print(f"{workload:30}" + "".join(f"{row[n]:13.0f}" for n in names))


if __name__ == "__main__":
    main()
