"""The calls that containers and NAS programs ask for. Where it can, a test compares the pool with ext4."""

import contextlib
import ctypes
import fcntl
import mmap
import os
import stat
import struct
import subprocess
import time

import pytest

from harness import KIB, MIB, TERRACE, random_bytes, run, terrace, terrace_json, wait_until
from posix_calls import NOREPLACE, WHITEOUT, outcome, rename

LIBC = ctypes.CDLL(None, use_errno=True)
AT_FDCWD, AT_EMPTY_PATH = -100, 0x1000


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def needs_linux(*version):
    running = tuple(int(part) for part in os.uname().release.split("-")[0].split(".")[:2])
    return pytest.mark.skipif(running < version, reason=f"needs Linux {version[0]}.{version[1]}")


def give_name(descriptor, path):
    checked(LIBC.linkat(AT_FDCWD, f"/proc/self/fd/{descriptor}".encode(), AT_FDCWD, bytes(path), 0x400))


@needs_linux(6, 1)
def test_a_nameless_file_goes_unless_it_is_linked(pool):
    (pool / "limited").mkdir()
    terrace("quota", "--size", "3M", pool / "limited")
    with contextlib.ExitStack() as stack:
        kept, too_much, never = (stack.enter_context(
            open(os.open(pool / "limited", os.O_TMPFILE | os.O_RDWR | flag, 0o640), "r+b", buffering=0))
                                 for flag in (0, 0, os.O_EXCL))
        for file in (kept, too_much, never):
            file.write(random_bytes(2 * MIB))
        assert os.listdir(pool / "limited") == [] and os.fstat(kept.fileno()).st_nlink == 0
        pool.command("snapshot create", "--name", "before")
        give_name(kept.fileno(), pool / "limited/kept")
        assert outcome(give_name, too_much.fileno(), pool / "limited/more") == "EDQUOT"
        assert outcome(give_name, never.fileno(), pool / "never") == "ENOENT"
        pool.command("snapshot create", "--name", "after")
        kept.truncate(MIB)
        pool.sync()
        pool.kill()
    pool.mount()
    pool.settle()
    assert (pool / "limited/kept").read_bytes() == random_bytes(2 * MIB)[:MIB]
    assert os.listdir(pool / "limited/.snapshots/before") == []
    changes = terrace_json("snapshot", "diff", pool.mountpoint, "before", "after")["changes"]
    assert [(change["change"], change["path"]) for change in changes] == [("added", "limited/kept")]
    assert (pool / "limited/.snapshots/after/kept").read_bytes() == random_bytes(2 * MIB)
    assert terrace_json("quota", pool / "limited")["used_bytes"] == MIB
    assert sum(tier["bytes"] for tier in pool.stats()["tiers"].values()) == 2 * MIB
    pool.unmount()
    terrace("check", pool.members[0])


@needs_linux(6, 6)
def test_a_birth_time_stays(pool):
    def facts(path):
        return run("stat", "-c", "%.9W %i %s %b %a %u %g %h %t %T %.9X %.9Y %.9Z", path).stdout.split()

    began = time.time()
    (pool / "file").write_text("first")
    born = facts(pool / "file")[0]
    assert began - 1 < float(born) < time.time() + 1
    pool.command("snapshot create", "--name", "one")
    (pool / "file").write_text("second")
    os.utime(pool / "file", (1, 2))
    (pool / "file").rename(pool / "moved")
    pool.remount()
    assert facts(pool / "moved")[0] == facts(pool / ".snapshots/one/file")[0] == born
    without = run("stat", "-c", "%i %s %b %a %u %g %h %t %T %.9X %.9Y %.9Z", pool / "moved").stdout.split()
    pool.remount()
    assert facts(pool / "moved")[1:] == without


@pytest.mark.root
def test_a_pool_can_be_the_upper_layer_of_an_overlay(pool, scratch):
    for directory in (scratch / "lower/tree", scratch / "merged", pool / "upper", pool / "work"):
        directory.mkdir(parents=True)
    for name in ("renamed", "deleted", "changed", "tree/inner"):
        (scratch / "lower" / name).write_text(name)
    merged = scratch / "merged"
    options = f"lowerdir={scratch / 'lower'},upperdir={pool / 'upper'},workdir={pool / 'work'}"
    run("mount", "-t", "overlay", "-o", options, "none", merged)
    run("sh", "-ec", "mv renamed new; rm -r deleted tree; mkdir tree; echo ! >>changed", cwd=merged)
    run("umount", merged)
    pool.remount()
    run("mount", "-t", "overlay", "-o", options, "none", merged)
    assert {path.name: path.is_file() and path.read_text() for path in merged.rglob("*")} == {
        "new": "renamed", "changed": "changed!\n", "tree": False}
    run("umount", merged)
    assert outcome(rename, pool / "upper/new", pool / "upper/changed", WHITEOUT | NOREPLACE) == "EEXIST"
    whiteout = (pool / "upper/renamed").lstat()
    assert (whiteout.st_mode, whiteout.st_rdev) == (stat.S_IFCHR, 0)


def try_everything(top, flag):
    """The outcome of each change to a file and to a directory that have the flag."""
    file, directory = top / "file", top / "directory"
    directory.mkdir()
    for path in (file, directory / "inner", top / "other"):
        path.write_text("contents")

    def use(flags, action=lambda descriptor: None):
        descriptor = os.open(file, flags)
        try:
            action(descriptor)
        finally:
            os.close(descriptor)

    appending = os.O_WRONLY | os.O_APPEND
    calls = [(use, os.O_RDONLY), (use, os.O_WRONLY), (use, appending | os.O_TRUNC),
             (use, appending, lambda descriptor: os.write(descriptor, b" and more")),
             (use, appending, lambda descriptor: os.ftruncate(descriptor, 1)),
             (use, appending, lambda descriptor: os.posix_fallocate(descriptor, 0, 4)),
             (use, appending, lambda descriptor: checked(LIBC.fallocate(descriptor, 3, ctypes.c_long(0),
                                                                        ctypes.c_long(4)))),
             (os.truncate, file, 0), (os.link, file, top / "link"), (os.rename, top / "other", file),
             (os.unlink, file), (os.mkdir, directory / "new"), (os.link, top / "other", directory / "link"),
             (os.unlink, directory / "inner"), (os.rename, directory / "inner", top / "out"),
             (os.rename, top / "other", directory / "inner"), (os.rename, top / "other", directory / "in")]
    for path in (file, directory):
        calls += [(os.chmod, path, 0o700), (os.chown, path, 1, 1), (os.utime, path, (1, 1)), (os.utime, path),
                  (os.setxattr, path, "user.note", b""), (os.rename, path, top / "moved")]
    run("chattr", "+" + flag, file, directory)
    try:
        return [outcome(*call) for call in calls], file.read_text()
    finally:
        run("chattr", "-" + flag, file, directory)


@pytest.mark.root
@pytest.mark.parametrize("options", ["", "writeback"])
def test_chattr_is_enforced_as_on_ext4(make_pool, make_disks, options):
    places = [make_pool(options=options).mountpoint, make_disks([64])[0].member]
    for flag in "ia":
        for place in places:
            (place / flag).mkdir()
        ours, theirs = (try_everything(place / flag, flag) for place in places)
        assert ours == theirs and ours[0].count("EPERM") > 15


@pytest.mark.root
@pytest.mark.parametrize("options", ["", "writeback"])
def test_flags_are_stored_exported_and_for_root_to_set(make_pool, scratch, options):
    pool = make_pool(options=options)
    (pool / "directory").mkdir()
    for name in ("log", "directory/fixed"):
        (pool / name).write_bytes(b"x" * 8 * KIB)
    os.link(pool / "directory/fixed", pool / "link")
    os.chown(pool / "log", 65534, 65534)
    assert "not permitted" in run("chattr", "+a", pool / "log", user=65534, status=1).stderr
    assert "not supported" in run("chattr", "+C", pool / "log", status=1).stderr
    run("chattr", "+a", pool / "log")
    run("chattr", "+i", pool / "link", pool / "directory")
    with open(pool / "log", "a+b", buffering=0) as log, open(pool / "log", "rb", buffering=0) as follower:
        assert outcome(mmap.mmap, log.fileno(), 0) == "ENODEV" and follower.read() == b"x" * 8 * KIB
        for line in (b"one", b"two"):
            log.write(line)
            assert follower.read() == line
        # The kernel allows what follows, and leaves it to us.
        fcntl.fcntl(log, fcntl.F_SETFL, 0)
        assert outcome(os.pwrite, log.fileno(), b"y", 0) == "EPERM"
    pool.unmount()
    terrace("check", pool.members[0])
    terrace("export", pool.members[0], scratch / "copy")
    pool.mount()
    try:
        for top in (pool.mountpoint, scratch / "copy"):
            flags = run("lsattr", "-d", "log", "link", "directory", cwd=top).stdout.split()[::2]
            assert [one.strip("-e") for one in flags] == ["a", "i", "i"]
            assert (top / "log").read_bytes() == b"x" * 8 * KIB + b"onetwo"
    finally:
        run("chattr", "-R", "-ia", scratch / "copy")


@pytest.mark.root
@needs_linux(6, 12)
def test_an_id_mapped_mount_shifts_owners(make_pool, scratch):
    pool = make_pool(options="idmap")
    (pool / "file").touch()
    (scratch / "mapped").mkdir()
    with subprocess.Popen(["unshare", "--user", "sh", "-c", "echo; read x"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for name in ("uid_map", "gid_map"):
            with open(f"/proc/{holder.pid}/{name}", "w") as file:
                file.write("0 5000 100")
        with open(f"/proc/{holder.pid}/ns/user") as users:
            open_tree, move_mount, mount_setattr = 428, 429, 442
            tree = checked(LIBC.syscall(open_tree, AT_FDCWD, bytes(pool.mountpoint), 1))
            attributes = struct.pack("4Q", 0x100000, 0, 0, users.fileno())
            checked(LIBC.syscall(mount_setattr, tree, b"", AT_EMPTY_PATH, attributes, len(attributes)))
            checked(LIBC.syscall(move_mount, tree, b"", AT_FDCWD, bytes(scratch / "mapped"), 4))
            os.close(tree)
    assert (scratch / "mapped/file").stat().st_uid == 5000
    pool.mountpoint.chmod(0o777)
    run("sh", "-ec", "echo text >new; mkdir made; mv new made; chmod 600 made/new", cwd=scratch / "mapped",
        user=5007, group=5008)
    assert [(path.stat().st_uid, path.stat().st_gid)
            for path in (pool / "made", pool / "made/new")] == [(7, 8)] * 2


@pytest.mark.parametrize("options, moves", [("", [False] * 3), ("relatime", [True, False, True]),
                                            ("strictatime", [True] * 3), ("relatime,noatime", [False] * 3)])
def test_reading_moves_atime_for_those_who_ask(make_pool, options, moves):
    pool = make_pool(2, options=options)
    (pool / "file").write_text("text")
    (pool / "directory").mkdir()
    (pool / "link").symlink_to("file")
    for name, read in (("file", lambda path: path.read_text()), ("directory", os.listdir), ("link",
                                                                                            os.readlink)):
        seen = []
        for step in range(3):
            if step == 2:
                os.lchown(pool / name, -1, os.getegid())
            before = (pool / name).lstat()
            read(pool / name)
            after = (pool / name).lstat()
            seen.append(after.st_atime_ns != before.st_atime_ns)
            assert after.st_ctime_ns == before.st_ctime_ns
        assert seen == moves, name
    pool.command("snapshot create", "--name", "one")
    then = (pool / "file").stat().st_atime_ns
    (pool / "file").read_text()
    (pool / ".snapshots/one/file").read_text()
    pool.remount()
    assert (pool / ".snapshots/one/file").stat().st_atime_ns == then


@pytest.mark.root
def test_commands_reach_the_daemon_from_another_network_namespace(pool, scratch):
    def status_from_afar(**options):
        return run("unshare", "--net", "--pid", "--fork", "--mount-proc", *options.pop("before", []), TERRACE,
                   "status", pool.mountpoint, **options)

    assert "healthy" in status_from_afar().stdout
    assert "only root and the user" in status_from_afar(before=["setpriv", "--reuid=65534"], status=1).stderr
    pool.kill(clear=False)
    assert "has died" in status_from_afar(status=1).stderr
    pool.mount()
    socket, = (scratch / "sockets").iterdir()
    # Now it is as the first release's daemon.
    socket.unlink()
    assert "/run/terrace" in status_from_afar(status=1).stderr and pool.status()["state"] == "healthy"
    pool.remount()
    pool.unmount()
    wait_until(lambda: os.listdir(scratch / "sockets") == [], "the socket to go")


def test_the_memory_setting_has_bounds(pool):
    for value in ("64M", "1G"):
        assert "128M to 512M" in pool.command("config", "memory", value, status=2).stderr
    pool.command("config", "memory", "128M")
    pool.remount()
    (pool / "file").write_bytes(random_bytes(40 * MIB))
    pool.tier("demote")
    pool.remount()
    assert (pool / "file").read_bytes() == random_bytes(40 * MIB)
    assert terrace_json("config", pool.mountpoint, "memory")["value"] == 128 * MIB
