"""The pools of released formats open whole. Never change an archive, or what is asked of it, to pass."""

import json
import os
import shutil

import pytest

from harness import KIB, SOURCE, fingerprint, random_bytes, run, terrace, write_synced
from make_fixture import describe

RELEASED = ["format-1"]


@pytest.fixture(params=RELEASED)
def old_pool(request, scratch, make_pool):
    pool = make_pool(5, mount=False)
    for member in pool.members:
        shutil.rmtree(member)
    home = pool.members[0].parent
    run("tar", "-xf", SOURCE / f"tests/fixtures/{request.param}.tar.xz", "--no-same-owner", "-C", home)
    pool.expected = json.loads((home / "expected.json").read_text())
    return pool


def test_it_reads_whole_from_every_tier(old_pool):
    terrace("check", ":".join(map(str, old_pool.members)))
    old_pool.mount()
    for name, tiers in [("mirrored", {"mirrored"}), ("destaged", {"cached"}), ("promoted", {"cached"}),
                        ("coded/large", {"coded"}), ("patched", {"mirrored", "coded"})]:
        assert {tier for tier, size in old_pool.where(name)["bytes"].items() if size} == tiers, name
    assert old_pool.where("precious")["redundancy"] == 2
    assert os.getxattr(old_pool / "pinned/file", "user.terrace.pin") == b"hot"
    assert describe(old_pool.mountpoint) == old_pool.expected
    assert old_pool.status()["state"] == "healthy"


@pytest.mark.parametrize("lost", range(5))
def test_it_reads_whole_without_any_one_disk(old_pool, lost):
    shutil.rmtree(old_pool.members.pop(lost))
    old_pool.mount()
    assert describe(old_pool.mountpoint) == old_pool.expected


def test_it_can_be_written_moved_and_exported(old_pool, scratch):
    old_pool.mount()
    write_synced(old_pool / "new", random_bytes(500 * KIB))
    old_pool.command("disk remove", old_pool.members.pop())
    old_pool.command("scrub")
    old_pool.remount()
    assert (old_pool / "new").read_bytes() == random_bytes(500 * KIB)
    (old_pool / "new").unlink()
    assert describe(old_pool.mountpoint) == old_pool.expected
    contents = fingerprint(old_pool.mountpoint)
    old_pool.unmount()
    terrace("check", old_pool.members[0])
    # Only root can give the copies their owners.
    terrace("export", old_pool.members[0], scratch / "copy", status=0 if os.geteuid() == 0 else 1)
    assert fingerprint(scratch / "copy") == contents
