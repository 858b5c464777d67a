"""A command acts on the disks that it was given, and only sound choices of disks are accepted in silence."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import rig
from harness import MIB, TERRACE, Pool, fingerprint, random_bytes, run, terrace, write_synced


def said(done):
    return " ".join(done.stderr.split())


@pytest.fixture
def backed_up(make_pool, scratch, cleanup):
    """An unmounted pool with the file "kept", and a copy of its members."""
    pool = make_pool()
    write_synced(pool / "kept", random_bytes(3 * MIB))
    pool.unmount()
    (scratch / "backup").mkdir()
    run("cp", "-a", *pool.members, scratch / "backup")
    copy = Pool(sorted((scratch / "backup").iterdir()), scratch / "restored", scratch / "log")
    cleanup.callback(copy.destroy)
    return pool, copy


def test_a_backup_of_the_members_comes_up_whole_beside_what_is_left_of_the_pool(backed_up):
    pool, copy = backed_up
    pool.mount()
    (pool / "kept").unlink()
    pool.unmount()
    for member in pool.members[2:]:
        shutil.rmtree(member)
    left = [fingerprint(member) for member in pool.members[:2]]
    assert "name all of its members" in said(copy.mount(members=copy.members[3:], status=1))
    copy.mount()
    copy.settle()
    assert copy.status()["state"] == "healthy"
    assert (copy / "kept").read_bytes() == random_bytes(3 * MIB)
    copy.unmount()
    assert [fingerprint(member) for member in pool.members[:2]] == left


def test_a_copy_is_changed_and_checked_apart_from_its_original(backed_up):
    pool, copy = backed_up
    pool.mount()
    copy.mount()
    (copy / "kept").rename(copy / "renamed")
    copy.unmount()
    pool.remount()
    assert (pool / "kept").read_bytes() == random_bytes(3 * MIB)
    for member in copy.members:
        shutil.rmtree(member / "shards", ignore_errors=True)
    assert "lost: 'renamed'" in terrace("check", ":".join(map(str, copy.members)), status=1).stdout


@pytest.mark.root
def test_a_second_path_to_a_member_is_no_copy(pool, scratch):
    pool.unmount()
    (scratch / "alias").mkdir()
    run("mount", "--bind", pool.members[0], scratch / "alias")
    pool.mount(members=[scratch / "alias"])
    assert pool.status()["state"] == "healthy"


@pytest.mark.parametrize("colon", [":", "\\:"])
def test_members_with_a_colon_can_be_named_in_a_list(make_pool, scratch, colon):
    (scratch / "old").mkdir()
    pool = make_pool([scratch / f"old/usb-0:{number}" for number in range(3)], mount=False)
    (scratch / "old").rename(scratch / "new")
    pool.mount(members=[f"{scratch}/new/usb-0{colon}{number}" for number in range(3)])
    assert [disk["path"] for disk in pool.status()["disks"]] == [f"{scratch}/new/usb-0:{n}" for n in range(3)]


@pytest.mark.root
def test_a_mount_point_with_nothing_mounted_is_refused_if_fstab_has_it_and_else_pointed_out(
        make_loop_pool, scratch, cleanup):
    pool = make_loop_pool([64] * 3)
    bare = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
    (scratch / "fstab").write_text(f"LABEL=new {bare} ext4 nofail 0 2\n")

    def with_that_fstab(*words):
        script = 'mount --bind "$0" /etc/fstab && exec "$@"'
        return said(run("unshare", "-m", "sh", "-c", script, scratch / "fstab", TERRACE, *words, status=1))

    for words in (("create", "--redundancy", 0, bare / "member"), ("disk", "add", pool.mountpoint, bare),
                  ("disk", "replace", pool.mountpoint, 2, bare)):
        assert "nothing is mounted there" in with_that_fstab(*words)
    assert os.listdir(bare) == []
    beside_the_disks = pool.disks[0].mountpoint.with_name("bare")
    assert "is in memory" in said(pool.command("disk add", "--size", "64M", beside_the_disks))
    assert "is in memory" in pool.status()["findings"][0]["problem"]


def test_a_directory_on_the_disk_of_the_mount_points_is_pointed_out(make_disks, cleanup):
    system, first, second = make_disks([64] * 3)
    for name, disk in (("disk1", first), ("disk2", second), ("disk3", None)):
        (system.mountpoint / name).mkdir()
        if disk:
            run("mount", "--bind", disk.member, system.mountpoint / name)
            cleanup.callback(run, "umount", system.mountpoint / name)
    warning = said(terrace("create", *sorted(system.mountpoint.glob("disk*"))))
    assert f"'{system.mountpoint}/disk3' has no disk mounted on it" in warning
    assert "disk1" not in warning


@pytest.mark.root
def test_two_btrfs_that_span_the_same_disks_are_one_failure_domain(scratch, cleanup):
    first, second = cleanup.enter_context(rig.disks([300, 300]))
    for disk in (first, second):
        run("sfdisk", "--no-tell-kernel", disk.device, input=",146M\n,146M\n")
        run("partx", "--update", disk.device)
        cleanup.callback(run, "partx", "--delete", disk.device)
    # Each is mounted by its partition on another disk.
    for number, devices in ((1, (first, second)), (2, (second, first))):
        nodes = [f"{disk.device}p{number}" for disk in devices]
        run("mkfs.btrfs", "-qf", "-d", "single", "-m", "single", *nodes)
        (scratch / str(number)).mkdir()
        run("mount", "-o", f"device={nodes[1]}", nodes[0], scratch / str(number))
        cleanup.callback(run, "umount", scratch / str(number))
    refusal = said(terrace("create", scratch / "1", scratch / "2", status=1))
    assert "volumes of one disk count as one" in refusal


def test_the_rig_shuts_down_no_filesystem_but_its_own_disks(make_disks):
    disk, other = make_disks([32, 32])
    for wrong in (rig.Disk(disk.device, disk.member), rig.Disk(other.device, disk.mountpoint)):
        with pytest.raises(RuntimeError, match="is not mounted on"):
            wrong.fail()
    write_synced(disk.member / "still works", b"yes")
