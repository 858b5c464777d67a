"""The pools of released formats open whole. Never change an archive, or what is asked of it, to pass."""

import json
import os
import shutil

import pytest

from harness import KIB, SOURCE, fingerprint, random_bytes, run, terrace, terrace_json, write_synced
from make_fixture import describe

RELEASED = ["format-1", "format-2"]


@pytest.fixture(params=RELEASED)
def old_pool(request, scratch, make_pool, cleanup):
    pool = make_pool(5, mount=False)
    for member in pool.members:
        shutil.rmtree(member)
    home = pool.members[0].parent
    run("tar", "-xf", SOURCE / f"tests/fixtures/{request.param}.tar.xz", "--no-same-owner", "-C", home)
    pool.expected = json.loads((home / "expected.json").read_text())
    # An exported file that is append-only could not be deleted.
    cleanup.callback(run, "chattr", "-a", scratch / "copy/limited/file", status=None)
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


@pytest.mark.parametrize("old_pool", ["format-2"], indirect=True)
@pytest.mark.parametrize("lost", [None, *range(5)])
def test_format_2_keeps_its_snapshot_savings_and_limits(old_pool, lost):
    then = json.loads((old_pool.members[0].parent / "then.json").read_text())
    if lost is not None:
        shutil.rmtree(old_pool.members.pop(lost))
    old_pool.mount()
    assert describe(old_pool / ".snapshots/then") == then != old_pool.expected
    assert len(old_pool.where("whole/0/film")["homes"]) == 1
    assert old_pool.where("coded/clone")["shared_bytes"] > 500 * KIB
    assert old_pool.where("packed/clone")["compressed_bytes"] > 500 * KIB
    quota = terrace_json("quota", old_pool / "limited")
    assert (quota["size_bytes"], quota["files"], quota["used_bytes"]) == (2048 * KIB, 10, 300 * KIB)
    with pytest.raises(PermissionError):
        (old_pool / "limited/file").unlink()
