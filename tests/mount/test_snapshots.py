"""Snapshots, as programs and the owner see them."""

import errno
import json
import os
import stat

import pytest

from harness import MIB, fingerprint, mounts_under, random_bytes, run, terrace, wait_until
from posix_calls import ACCESS_ACL, acl, as_user


def take(pool, name=None):
    return pool.command("snapshot create", *(["--name", name] if name else [])).stdout.strip()


def listed(pool):
    return json.loads(pool.command("snapshot list", "--json").stdout)


def error_of(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno


def details(top):
    """All that a copy must keep."""
    found = {}
    for name, summary in fingerprint(top).items():
        status = (top / name).lstat()
        xattrs = {key: os.getxattr(top / name, key, follow_symlinks=False)
                  for key in os.listxattr(top / name, follow_symlinks=False)}
        found[name] = summary, status.st_uid, status.st_mtime_ns, status.st_nlink, status.st_rdev, xattrs
    return found


def furnish(top):
    (top / "a/b").mkdir(parents=True)
    (top / "a/b/large").write_bytes(random_bytes(9 * MIB))
    (top / "a/note").write_text("first")
    os.link(top / "a/note", top / "a/b/link")
    (top / "a/symlink").symlink_to("note")
    os.mkfifo(top / "a/fifo")
    with open(top / "a/sparse", "wb") as file:
        file.seek(20 * MIB)
        file.write(b"end")
    os.setxattr(top / "a/note", "user.colour", b"red")
    os.setxattr(top / "a/b", ACCESS_ACL, acl(0o755, [(1001, 5)], []))


def ransack(top):
    with open(top / "a/b/large", "r+b") as file:
        file.seek(8 * MIB - 100)
        file.write(bytes(200))
    (top / "a/note").write_text("second")
    os.setxattr(top / "a/note", "user.colour", b"blue")
    (top / "a/sparse").unlink()
    (top / "a/symlink").unlink()
    (top / "a/b").chmod(0o700)


@pytest.mark.parametrize("options", ["", "writeback"])
def test_a_snapshot_keeps_everything_by_every_path(make_pool, options):
    pool = make_pool(options=options)
    assert not (pool / ".snapshots").exists()
    furnish(pool.mountpoint)
    before = details(pool / "a")
    take(pool, "one")
    ransack(pool.mountpoint)
    stamp = listed(pool)["snapshots"][0]["gmt_name"]
    assert sorted(os.listdir(pool / "a/.snapshots")) == [stamp, "one"]
    inode = (pool / ".snapshots/one/a/note").stat().st_ino
    for _ in range(2):
        for path in (".snapshots/one/a", "a/.snapshots/one", f"a/.snapshots/{stamp}"):
            assert details(pool / path) == before
            assert run("pwd", "-P", cwd=pool / path / "b").stdout == f"{pool / path}/b\n"
            assert (pool / path / "b/link").stat().st_ino == inode != (pool / "a/note").stat().st_ino
        pool.tier("demote")
        pool.remount(options)
    assert ".snapshots" not in run("find", pool.mountpoint).stdout
    run("rm", "-r", pool / "a")
    assert details(pool / ".snapshots/one/a") == before
    pool.command("snapshot delete", stamp)
    assert os.listdir(pool / ".snapshots") == [] and not (pool / ".snapshots/one").exists()
    pool.settle()
    assert not [path for member in pool.members for path in member.glob("shards/*/*")]


@pytest.mark.root
def test_a_snapshot_is_read_only_and_gives_no_privileges(make_pool):
    pool = make_pool(options="allow_other,dev,suid")
    for name, mode in (("secret", 0o600), ("program", 0o6755)):
        (pool / name).write_text(name)
        (pool / name).chmod(mode)
    os.mknod(pool / "null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    before = details(pool.mountpoint)
    old = pool / ".snapshots" / take(pool)
    (pool / "secret").chmod(0o644)
    file, live = old / "program", pool / "program"
    for call, *arguments in [(open, file, "r+"), (open, old / "new", "w"), (os.truncate, file, 0),
                             (os.chmod, file, 0), (os.unlink, file), (os.mkdir, old.parent / "new"),
                             (os.rmdir, old), (os.rename, file, pool / "out"), (os.rename, live, old / "in"),
                             (os.link, file, pool / "out"), (os.setxattr, file, "user.a", b""),
                             (os.utime, file)]:
        assert error_of(call, *arguments) == errno.EROFS, call
    assert stat.S_IMODE(file.stat().st_mode) == 0o755
    assert error_of(open, old / "null") == errno.ENXIO
    with as_user(1001, 1001, []):
        assert (pool / "secret").read_text() == "secret"
        assert error_of(open, old / "secret") == errno.EACCES
    assert "is in a snapshot" in terrace("where", file, status=1).stderr
    live.unlink()
    (pool / "null").unlink()
    terrace("snapshot", "restore", old.name, pool.mountpoint)
    assert details(pool.mountpoint) == before


def test_a_real_directory_of_that_name_stays(pool):
    (pool / "d/.snapshots").mkdir(parents=True)
    (pool / "d/.snapshots/mine").write_text("mine")
    take(pool, "one")
    assert os.listdir(pool / "d/.snapshots") == ["mine"]
    run("rm", "-r", pool / "d/.snapshots")
    assert (pool / "d/.snapshots/one/.snapshots/mine").read_text() == "mine"


def test_diff_names_what_has_changed(pool):
    furnish(pool.mountpoint)
    (pool / "saved").write_text("old")
    take(pool, "one")
    large = (pool / "a/b/large").stat()
    ransack(pool.mountpoint)
    os.utime(pool / "a/b/large", ns=(large.st_atime_ns, large.st_mtime_ns))
    (pool / "a/fifo").rename(pool / "pipe")
    (pool / "draft").write_text("new")
    (pool / "draft").rename(pool / "saved")
    (pool / "new").mkdir()
    (pool / "new/line\n").touch()
    expected = ["changed a/b/", "changed a/b/large", "changed a/b/link", "changed a/note", "removed a/sparse",
                "removed a/symlink", "added   new/", "added   new/line\\x0a", "renamed a/fifo -> pipe",
                "changed saved"]
    assert pool.command("snapshot diff", "one").stdout.splitlines() == expected
    take(pool, "two")
    assert pool.command("snapshot diff", "two").stdout == ""
    run("rm", "-r", pool / "a", pool / "new")
    assert pool.command("snapshot diff", "one", "two").stdout.splitlines() == expected
    assert "older one first" in pool.command("snapshot diff", "two", "one", status=1).stderr


@pytest.mark.root
@pytest.mark.parametrize("flag", "ia")
def test_restore_leaves_nothing_in_a_directory_that_has_a_flag(pool, flag):
    (pool / "logs").mkdir()
    (pool / "logs/file").write_text("old")
    take(pool, "one")
    (pool / "logs/file").write_text("newer")
    run("chattr", f"+{flag}", pool / "logs")
    assert "chattr -ia" in terrace("snapshot", "restore", "one", pool / "logs", status=1).stderr
    assert os.listdir(pool / "logs") == ["file"]


def test_restore_puts_a_tree_back_and_destroys_nothing(pool, scratch):
    furnish(pool.mountpoint)
    before = details(pool / "a")
    take(pool, "one")
    ransack(pool.mountpoint)
    ransacked = details(pool / "a")
    assert "stays in the snapshot" in terrace("snapshot", "restore", "one", pool / "a").stdout
    assert details(pool / "a") == before
    assert (pool / "a/sparse").stat().st_blocks < 100
    assert details(pool / "a/.snapshots" / listed(pool)["snapshots"][1]["name"]) == ransacked
    assert "Restored 0" in terrace("snapshot", "restore", "one", pool / "a").stdout
    times = (pool / "a/note").stat()
    (pool / "a/note").write_text("FIRST")
    os.utime(pool / "a/note", ns=(times.st_atime_ns, times.st_mtime_ns))
    terrace("snapshot", "restore", "one", pool / "a")
    assert details(pool / "a") == before

    terrace("policy", "--snapshots", "off", pool / "a")
    pool.settle()
    (pool / "a/note").write_text("in no snapshot")
    terrace("snapshot", "restore", "one", pool / "a/note")
    assert (pool / "a/note").read_text() == "first"
    assert (pool / "a/note.terrace-replaced").read_text() == "in no snapshot"

    count = len(listed(pool)["snapshots"])
    run("rm", "-r", pool / "a")
    terrace("snapshot", "restore", "one", pool / "a/b/link")
    terrace("snapshot", "restore", "--to", scratch, "one", pool / "a/note")
    assert (pool / "a/b/link").read_text() == (scratch / "note").read_text() == "first"
    assert len(listed(pool)["snapshots"]) == count
    (scratch / "shared").mkdir(0o711)
    terrace("snapshot", "restore", "--to", scratch / "shared", "one", pool / "a")
    assert (scratch / "shared/note").exists() and stat.S_IMODE((scratch / "shared").stat().st_mode) == 0o711
    assert "has no" in terrace("snapshot", "restore", "one", pool / "typo", status=1).stderr
    refusal = terrace("snapshot", "restore", "--to", pool / ".snapshots/one/a", "one", pool / "a", status=2)
    assert "is in a snapshot" in refusal.stderr and len(listed(pool)["snapshots"]) == count


@pytest.mark.root
def test_a_restore_that_runs_out_of_room_says_how_to_go_on(pool, scratch):
    (pool / "a").mkdir()
    (pool / "a/large").write_bytes(random_bytes(2 * MIB))
    take(pool, "one")
    small = scratch / "small"
    small.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=1M", "tmpfs", small)
    try:
        failure = terrace("snapshot", "restore", "--to", small / "a", "one", pool / "a", status=1).stderr
        assert "no space is left" in failure and "give the command again" in failure
        assert os.listdir(small / "a") == []
    finally:
        run("umount", small)


def test_a_mounted_snapshot_has_the_live_inode_numbers(pool, scratch):
    furnish(pool.mountpoint)
    before, status = details(pool.mountpoint), (pool / "a/b/large").stat()
    take(pool, "one")
    ransack(pool.mountpoint)
    still = scratch / "still"
    still.mkdir()
    for end in (lambda: terrace("unmount", still), pool.unmount):
        pool.command("snapshot mount", "one", still)
        assert details(still) == before
        old = (still / "a/b/large").stat()
        assert (old.st_ino, old.st_ctime_ns) == (status.st_ino, status.st_ctime_ns)
        assert error_of(open, still / "new", "w") == errno.EROFS
        assert "is mounted" in pool.command("snapshot delete", "one", status=1).stderr
        end()
        assert not mounts_under(still)
    assert "--snapshot NAME" in terrace("export", pool.members[0], scratch / "live").stdout
    assert os.listdir(scratch / "live") == ["a"]
    terrace("export", "--snapshot", "one", pool.members[0], scratch / "old")
    assert details(scratch / "old") == before
    terrace("check", pool.members[0])


def test_a_snapshot_is_mounted_over_the_dead_mount_of_another(pool, scratch):
    (pool / "file").write_text("then")
    take(pool, "one")
    still = scratch / "still"
    still.mkdir()
    pool.command("snapshot mount", "one", still)
    assert "already" in pool.command("snapshot mount", "one", still, status=1).stderr
    pool.kill()
    pool.mount()
    pool.command("snapshot mount", "one", still)
    assert (still / "file").read_text() == "then"
    terrace("unmount", still)
    assert not mounts_under(still)


def test_space_adds_up_and_mistakes_delete_nothing(pool):
    for name in "abc":
        (pool / name).write_bytes(random_bytes(MIB))
        take(pool, name)
    (pool / "b").unlink()
    (pool / "c").unlink()
    assert [one["unique_bytes"] for one in listed(pool)["snapshots"]] == [0, 0, MIB]
    assert listed(pool)["held_bytes"] == pool.stats()["snapshot_bytes"] == 2 * MIB
    assert pool.status()["snapshot_bytes"] == 2 * MIB
    in_catalog = listed(pool)["catalog_bytes"]
    assert in_catalog == pool.status()["snapshot_catalog_bytes"] == pool.stats()["snapshot_catalog_bytes"] > 0
    assert json.loads(pool.command("snapshot delete", "--dry-run", "--json", "a..c").stdout)[
        "catalog_bytes"] == in_catalog
    assert "2 snapshots would free 2.00 MiB" in pool.command("snapshot delete", "--dry-run", "b..c").stdout
    for wrong in (["a", "typo"], ["c..a"], ["a.."], [".."], [""]):
        pool.command("snapshot delete", *wrong, status=1)
    assert "two words" in pool.command("snapshot diff", "a..c", status=2).stderr
    for wrong in ("", "x/y", "x..y", "@GMT-1", "x" * 256):
        pool.command("snapshot create", "--name", wrong, status=2)
    assert "already" in pool.command("snapshot create", "--name", "a", status=1).stderr
    pool.command("config", "snapshot-keep", "2 days", status=2)
    pool.command("config", "snapshot-keep", "2d")
    wait_until(lambda: len(listed(pool)["snapshots"]) >= 4, "the first automatic snapshot")
    assert [one["automatic"] for one in listed(pool)["snapshots"]][:4] == [False, False, False, True]


def test_diff_lists_a_file_that_has_come_from_a_directory_that_is_left_out(pool):
    (pool / "downloads").mkdir()
    terrace("policy", "--snapshots", "off", pool / "downloads")
    (pool / "downloads/film").write_text("old")
    pool.command("snapshot create", "--name", "one")
    (pool / "downloads/film").rename(pool / "film")
    (pool / "film").write_text("new")
    changes = json.loads(pool.command("snapshot diff", "--json", "one").stdout)["changes"]
    assert [(change["change"], change["path"]) for change in changes] == [("added", "film")]
    assert os.listdir(pool / ".snapshots/one") == []
    pool.unmount()
    terrace("check", pool.members[0])
