"""Members on real filesystems: full, read-only, frozen, and of other kinds than ext4."""

import errno
import os
import re
import shutil
from pathlib import Path

import pytest

import rig
from harness import KIB, MIB, fingerprint, random_bytes, run, terrace, wait_until, write_synced


def add_files(pool, prefix):
    for tier in ["demote", "destage", None]:
        directory = pool / f"{prefix}-{tier}"
        directory.mkdir()
        for size in [0, 1, 4088, 70 * KIB, 9 * MIB]:
            write_synced(directory / str(size), random_bytes(size, size))
        if tier:
            pool.tier(tier, directory.name)


def test_files_outlive_one_members_shard_files(pool):
    add_files(pool, "a")
    before = fingerprint(pool.mountpoint)
    for member in pool.members:
        pool.unmount()
        shutil.rmtree(member / "shards")
        pool.mount()
        assert fingerprint(pool.mountpoint) == before
        pool.settle()
        assert pool.status()["state"] == "healthy"


def test_scrub_reads_the_disk_and_not_its_cache(make_loop_pool):
    pool = make_loop_pool([128] * 3)
    marker = b"a marker to find on the device. " * 2000
    write_synced(pool / "file", marker)
    pool.tier("demote")
    pool.command("scrub")
    # Reading the shards also puts them, still sound, into the page cache.
    index = next(index for index, member in enumerate(pool.members)
                 if any(marker[:1000] in shard.read_bytes() for shard in member.glob("shards/*/*")))
    image = Path("/sys/block", Path(pool.disks[index].device).name, "loop/backing_file").read_text().strip()
    with open(image, "r+b", buffering=0) as device:
        for found in re.finditer(re.escape(marker[:1000]), device.read()):
            os.pwrite(device.fileno(), b"rot", found.start())
    pool.command("scrub")
    pool.remount()
    errors = [disk["checksum_errors"] for disk in pool.status()["disks"]]
    assert errors.pop(index) > 0 and errors == [0, 0]
    assert (pool / "file").read_bytes() == marker


def test_a_member_that_another_program_fills_is_named_and_passed_over(make_loop_pool):
    pool = make_loop_pool([128] * 4)
    add_files(pool, "before")
    run("dd", "if=/dev/zero", f"of={pool.disks[0].mountpoint}/foreign", "bs=64K", "conv=fsync", status=1)
    add_files(pool, "after")
    assert str(pool.members[0]) in pool.command("status").stdout.replace("\n", "")
    assert pool.where()["redundancy"] == 1
    before = fingerprint(pool.mountpoint)
    pool.remount()
    assert fingerprint(pool.mountpoint) == before


def test_a_member_that_is_read_only_keeps_its_data_readable(make_loop_pool):
    pool = make_loop_pool([128] * 3)
    add_files(pool, "before")
    pool.unmount()
    run("mount", "-o", "remount,ro", pool.disks[0].mountpoint)
    pool.mount()
    add_files(pool, "after")
    assert pool.status()["disks"][0]["state"] == "read-only"
    before = fingerprint(pool.mountpoint)
    pool.unmount()
    pool.disks[1].unmount()
    pool.mount()
    assert fingerprint(pool.mountpoint) == before


def test_a_frozen_member_holds_up_neither_users_nor_status(make_loop_pool):
    pool = make_loop_pool([128] * 4)
    add_files(pool, "before")
    before = fingerprint(pool.mountpoint)
    pool.remount()
    run("fsfreeze", "-f", pool.disks[0].mountpoint)
    try:
        write_synced(pool / "meanwhile", random_bytes(5 * MIB))
        assert fingerprint(pool.mountpoint).items() >= before.items()
        wait_until(lambda: "slow" in pool.command("status", status=(0, 3), timeout=10).stdout, "the notice")
    finally:
        run("fsfreeze", "-u", pool.disks[0].mountpoint)
    pool.settle()
    wait_until(lambda: pool.status()["state"] == "healthy", "health")


@pytest.mark.root
def test_a_member_whose_direct_io_needs_16_kib(cleanup, make_pool):
    disk, = cleanup.enter_context(rig.disks([320]))
    if run("losetup", "--sector-size", 16 * KIB, disk.device, status=None).returncode != 0:
        pytest.skip("needs Linux 6.15, for sectors that are larger than a page")
    cleanup.callback(run, "losetup", "--sector-size", 512, disk.device)
    run("mkfs.xfs", "-q", "-b", "size=16k", "-s", "size=16k", disk.device)
    disk.mount()
    cleanup.callback(disk.unmount)
    pool = make_pool([disk.mountpoint / "member"], size=None, redundancy=0)
    add_files(pool, "new")
    before = fingerprint(pool.mountpoint)
    pool.remount()
    pool.command("scrub")
    assert fingerprint(pool.mountpoint) == before and pool.status()["state"] == "healthy"


@pytest.mark.root
def test_members_on_ext4_xfs_and_btrfs_fill_to_what_df_promised(cleanup, make_pool):
    disks = cleanup.enter_context(rig.disks([320] * 3))
    for disk, mkfs in zip(disks, [["mkfs.ext4", "-q"], ["mkfs.xfs", "-q"], ["mkfs.btrfs", "-qM"]]):
        run(*mkfs, disk.device)
        disk.mount()
        cleanup.callback(disk.unmount)
    pool = make_pool([disk.mountpoint / "member" for disk in disks], size=None)
    promised = shutil.disk_usage(pool.mountpoint).free
    chunk = random_bytes(MIB)
    with open(pool / "filler", "wb", buffering=0) as file, pytest.raises(OSError) as full:
        while True:
            file.write(chunk)
    assert full.value.errno == errno.ENOSPC
    written = (pool / "filler").stat().st_size
    assert written == pytest.approx(promised, rel=0.05)
    pool.remount()
    with open(pool / "filler", "rb") as file:
        assert all(file.read(MIB) == chunk for _ in range(written // MIB))
    (pool / "filler").unlink()
    pool.settle()
    for member in pool.members:
        run("sync", "-f", member)  # btrfs frees space only when it commits
    wait_until(lambda: shutil.disk_usage(pool.mountpoint).free > 0.95 * promised, "the space")
    pool.unmount()
    terrace("check", pool.members[0])
