"""`check` and `export` on real pools, and the procedures of docs/recovery.md."""

import os
import shutil
import stat

import pytest

from harness import MIB, fingerprint, random_bytes, run, terrace, write_synced


@pytest.fixture
def files(pool):
    (pool / "d").mkdir()
    write_synced(pool / "d/cold", random_bytes(3 * MIB, 1))
    pool.tier("demote")
    write_synced(pool / "hot", random_bytes(50000, 2))
    pool.settle()
    return fingerprint(pool.mountpoint)


def joined(members):
    return ":".join(map(str, members))


@pytest.mark.root
def test_export_restores_owners_devices_and_xattrs_and_changes_no_member(pool, files, scratch):
    os.chown(pool / "hot", 12, 34)
    os.chmod(pool / "hot", 0o6750)
    os.setxattr(pool / "hot", "user.a", b"\0b")
    os.mknod(pool / "null", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    os.symlink("hot", pool / "link")
    os.lchown(pool / "link", 56, 78)
    expected = fingerprint(pool.mountpoint)
    out = scratch / "out"
    assert "already mounted" in terrace("export", pool.members[0], out, status=1).stderr
    pool.unmount()
    before = [fingerprint(member) for member in pool.members]
    assert "is sound" in terrace("check", pool.members[0]).stdout
    assert "member" in terrace("export", pool.members[0], pool.members[1] / "out", status=1).stderr
    terrace("export", pool.members[0], out)
    assert fingerprint(out) == expected
    owners = [(found.st_uid, found.st_gid) for found in map(os.lstat, (out / "hot", out / "link"))]
    assert owners == [(12, 34), (56, 78)]
    assert os.getxattr(out / "hot", "user.a") == b"\0b"
    assert os.lstat(out / "null").st_rdev == os.makedev(1, 3)
    assert "not empty" in terrace("export", pool.members[0], out, status=1).stderr
    assert [fingerprint(member) for member in pool.members] == before


def test_after_a_crash_the_pool_is_sound_and_mounts(pool, files):
    pool.kill()
    assert "not unmounted cleanly" in terrace("check", pool.members[0]).stdout
    pool.mount()
    assert fingerprint(pool.mountpoint) == files


def test_a_scrub_repairs_the_damage_that_check_finds(pool, files):
    pool.unmount()
    with open(max(pool.members[0].glob("shards/*/*"), key=os.path.getsize), "r+b") as shard:
        shard.seek(5000)
        shard.write(b"rot")
    terrace("check", "--quick", pool.members[0])
    assert "terrace scrub" in terrace("check", pool.members[0], status=1).stdout
    pool.mount()
    pool.command("scrub")
    pool.unmount()
    terrace("check", pool.members[0])


@pytest.mark.parametrize("way", ["replace", "remove"])
def test_a_dead_disk_is_replaced_or_removed(pool, files, scratch, way):
    pool.unmount()
    shutil.rmtree(pool.members.pop(0))
    pool.mount()
    pool.command(f"disk {way}", "1", *([scratch / "new"] if way == "replace" else []))
    pool.settle()
    pool.command("status")
    assert fingerprint(pool.mountpoint) == files
    pool.unmount()
    terrace("check", pool.members[0])


def test_members_whose_paths_have_changed_are_named(pool, files):
    pool.unmount()
    pool.members = [member.rename(f"{member}-moved") for member in pool.members]
    pool.mount()
    pool.remount(members=pool.members[:1])
    pool.command("status")
    assert fingerprint(pool.mountpoint) == files


def test_on_another_host_the_last_disk_of_a_mirror_mounts_degraded(make_pool, host_state):
    pool = make_pool(2)
    write_synced(pool / "a", b"bytes")
    pool.unmount()
    shutil.rmtree(pool.members.pop())
    shutil.rmtree(host_state)
    pool.mount(status=1)
    pool.mount("degraded,ro")
    assert (pool / "a").read_bytes() == b"bytes"


def test_with_too_many_disks_gone_export_lists_what_is_lost(pool, files, scratch):
    pool.unmount()
    for member in pool.members[:2]:
        shutil.rmtree(member)
    terrace("check", pool.members[2], status=1)
    listing = terrace("export", joined(pool.members[2:]), scratch / "out", status=1).stdout
    assert "'d/cold': " in listing
    assert os.listdir(scratch / "out/d") == ["cold.terrace-partial"]


def test_with_every_replica_gone_the_mount_is_refused_and_export_salvages(pool, files, scratch):
    pool.unmount()
    for member in pool.members:
        for file in member.glob("catalog/catalog.db*"):
            file.unlink()
    assert "terrace export" in pool.mount(status=1).stderr
    assert "salvage copy" in terrace("export", pool.members[0], scratch / "out").stdout
    assert fingerprint(scratch / "out") == files


def test_with_every_label_gone_export_reads_the_members_that_are_named(pool, files, scratch):
    pool.unmount()
    for member in pool.members:
        for file in member.glob("terrace.label*"):
            file.unlink()
    assert "no Terrace label" in terrace("export", scratch, scratch / "out", status=1).stderr
    assert "has lost its label" in terrace("export", joined(pool.members), scratch / "out").stdout
    assert fingerprint(scratch / "out") == files


def test_a_copy_of_a_replica_opens_in_sqlite3(pool, files, scratch):
    pool.kill()
    replica = next(path for member in pool.members for path in member.glob("catalog/catalog.db"))
    copy = shutil.copytree(replica.parent, scratch / "copy")
    names = run("sqlite3", copy / "catalog.db", "SELECT name FROM entries").stdout
    assert sorted(names.split()) == ["cold", "d", "hot"]
