"""Names, directories, attributes and their limits."""

import json
import multiprocessing
import os
import shutil
import socket
import stat
import time

import pytest

from harness import KIB, MIB, random_bytes, terrace
from posix_calls import (EXCHANGE, NOREPLACE, WHITEOUT, churning, describe, handle_of, opened,
                         opened_by_handle, outcome, rename)

NAMES = [os.fsdecode(name) for name in [
    b"\xff\xfe", b"\xc0\xaf", "\u00e9".encode(), "e\u0301".encode(), b"a\nb", b"a\rb", b"\x1b[2J\x07",
    b"\x01\x7f", "\u009b2J".encode(), b"it's", b'"quoted"', b"back\\slash", b"'); DROP TABLE entries; --",
    b"%s%n{}{0}", b"$(false)`false`", b"-rf", b" ",
    b"...", b"Case", b"case", b"1", b"01", b"1.0", b"\xe2" * 255]]


def is_harmless(text):
    return all(character == "\n" or character.isprintable() for character in text)


def test_names_are_bytes(pool):
    for i, name in enumerate(NAMES):
        (pool / name).write_text(str(i))
        os.setxattr(pool / name, "user." + name[:200], os.fsencode(name) + b"\0")
    (pool / "links").mkdir()
    for name in NAMES:
        (pool / "links" / name).symlink_to(name)
    pool.remount()
    assert sorted(os.listdir(pool.mountpoint)) == sorted([*NAMES, "links"])
    for i, name in enumerate(NAMES):
        assert (pool / name).read_text() == str(i)
        assert os.listxattr(pool / name) == ["user." + name[:200]]
        assert os.getxattr(pool / name, "user." + name[:200]) == os.fsencode(name) + b"\0"
        assert os.readlink(pool / "links" / name) == name


def test_names_stay_text_in_output_json_and_logs(make_pool):
    pool = make_pool(6)
    shown = []
    for name in NAMES:
        (pool / name).write_bytes(random_bytes(4 * KIB))
        shown += [pool.tier("demote", name), terrace("where", pool / name), terrace("policy", pool / name),
                  terrace("where", pool / name / "below", status=1)]
        assert pool.where(name)["bytes"]["coded"] == 4 * KIB
    spare = [disk["path"] for disk in pool.status()["disks"] if not disk["catalog_replica"]]
    pool.unmount()
    for member in spare:
        shutil.rmtree(member)
    pool.mount("degraded")
    report = pool.command("status", "--json", status=4).stdout.encode()  # it fails unless that is UTF-8
    damaged = json.loads(report)["damaged_files"]
    assert len(set(damaged)) == sum(outcome((pool / name).read_bytes) == "EIO" for name in NAMES) > 0
    shown.append(pool.command("status", status=4))
    pool.unmount()
    shown.append(terrace("check", ":".join(set(map(str, pool.members)) - set(spare)), status=1))
    for text in [done.stdout + done.stderr for done in shown] + [pool.log.read_text()]:
        assert is_harmless(text) and "a\nb" not in text, repr(text)


def test_names_and_link_targets_past_their_limits_are_refused(pool):
    long = pool / ("n" * 256)
    (pool / "file").touch()
    for call in [long.touch, long.mkdir, long.stat, long.unlink, lambda: long.symlink_to("x"),
                 lambda: os.link(pool / "file", long), lambda: os.rename(pool / "file", long),
                 lambda: os.mkfifo(long), lambda: (pool / "link").symlink_to("t" * 4096)]:
        assert outcome(call) == "ENAMETOOLONG"
    (pool / "link").symlink_to("t" * 4095)
    pool.remount()
    assert os.readlink(pool / "link") == "t" * 4095
    assert sorted(os.listdir(pool.mountpoint)) == ["file", "link"]
    assert os.pathconf(pool.mountpoint, "PC_NAME_MAX") == 255


def test_rename_can_refuse_to_replace_and_can_exchange(pool):
    (pool / "a/directory").mkdir(parents=True)
    (pool / "b").mkdir()
    (pool / "b/file").write_text("text")
    assert outcome(rename, pool / "b/file", pool / "a/directory", NOREPLACE) == "EEXIST"
    assert outcome(rename, pool / "b/file", pool / "absent", EXCHANGE) == "ENOENT"
    assert outcome(rename, pool / "a", pool / "a/directory", EXCHANGE) == "EINVAL"
    assert outcome(rename, pool / "b/file", pool / "absent", WHITEOUT | EXCHANGE) == "EINVAL"
    rename(pool / "b/file", pool / "a/directory", EXCHANGE)
    pool.remount()
    assert (pool / "a/directory").read_text() == "text"
    assert (pool / "b/file").is_dir()
    assert [(pool / name).stat().st_nlink for name in "ab"] == [2, 3]


@pytest.mark.parametrize("options", ["", "writeback"])
def test_times_keep_nanoseconds_before_1970_and_after_2038(make_pool, options):
    pool = make_pool(options=options)
    times = [0, -1, 1, -10**18 - 123456789, 2**31 * 10**9 + 999999999, 2**40 * 10**9 + 7, -2**40 * 10**9 + 7]
    for given in times:
        with opened(pool / str(given)) as file:
            os.write(file, b"as cp -p does it")
            os.utime(file, ns=(given + 5, given))
    pool.tier("demote")
    pool.remount(options)
    for given in times:
        status = (pool / str(given)).stat()
        assert (status.st_atime_ns, status.st_mtime_ns) == (given + 5, given)


@pytest.mark.parametrize("options", ["", "writeback"])
def test_each_call_moves_its_own_times_and_a_remount_moves_none(make_pool, options):
    pool = make_pool(options=options)
    top, file = pool / "top", pool / "top/file"
    top.mkdir()
    file.write_text("text")

    def times():
        return {f"{path.name} {kind}": getattr(path.stat(), f"st_{kind}_ns")
                for path in (top, file) for kind in ("atime", "mtime", "ctime")}

    contents, names = {"file mtime", "file ctime"}, {"top mtime", "top ctime"}
    for call, moved in [(lambda: file.write_text("more"), contents), (lambda: os.truncate(file, 9), contents),
                        (lambda: file.chmod(0o600), {"file ctime"}),
                        (lambda: os.setxattr(file, "user.a", b""), {"file ctime"}),
                        (lambda: os.link(file, top / "x"), names | {"file ctime"}),
                        (lambda: os.rename(top / "x", top / "y"), names | {"file ctime"}),
                        (lambda: os.unlink(top / "y"), names | {"file ctime"}),
                        (lambda: os.mkdir(top / "z"), names), (lambda: file.write_text("last"), contents),
                        (file.read_text, set()), (lambda: os.listdir(top), set()),
                        (lambda: pool.tier("demote"), set()), (lambda: pool.remount(options), set())]:
        before = times()
        time.sleep(0.02)  # the kernel's clock for files moves in ticks
        call()
        assert {key for key, value in times().items() if value != before[key]} == moved


def test_with_writeback_the_kernel_and_the_pool_agree_on_times(make_pool):
    pool = make_pool(options="writeback")
    for name in ("truncated", "allocated"):
        (pool / name).write_text("text")
    os.truncate(pool / "truncated", 4)
    with opened(pool / "allocated") as file:
        for size in range(10, 30):
            os.posix_fallocate(file, 0, size)
    before = describe(pool.mountpoint)
    pool.remount()
    assert describe(pool.mountpoint) == before


@pytest.mark.root
def test_devices_fifos_and_sockets_work(make_pool):
    pool = make_pool(options="dev")
    os.mknod(pool / "zero", stat.S_IFCHR | 0o666, os.makedev(1, 5))
    os.mknod(pool / "block", stat.S_IFBLK, os.makedev(4095, 2**20 - 1))
    os.mkfifo(pool / "fifo")
    pool.remount("dev")
    assert (pool / "block").stat().st_rdev == os.makedev(4095, 2**20 - 1)
    with opened(pool / "zero") as zero, opened(pool / "fifo") as fifo:
        os.write(fifo, os.read(zero, 3))
        assert os.read(fifo, 9) == bytes(3)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
        end.bind(str(pool / "socket"))
        end.sendto(b"ping", str(pool / "socket"))
        assert end.recv(9) == b"ping"


@pytest.mark.parametrize("change", ["rename", "copy"])
def test_a_program_that_adds_a_name_for_each_entry_reaches_the_end(pool, change):
    names = [f"{i:04}" for i in range(1000)]
    for name in names:
        os.mknod(pool / name)
    listed = []
    for entry in os.scandir(pool.mountpoint):
        listed.append(entry.name)
        assert len(listed) <= len(names)
        (os.rename if change == "rename" else os.link)(entry.path, entry.path + ".bak")
    assert sorted(listed) == names
    assert len(os.listdir(pool.mountpoint)) == (1000 if change == "rename" else 2000)


def test_a_listing_that_begins_during_another_is_whole(pool):
    for i in range(1000):
        os.mknod(pool / str(i))
    with os.scandir(pool.mountpoint) as early:
        next(early)
        os.mknod(pool / "new")
        with os.scandir(pool.mountpoint) as late:
            first = next(late).name
            assert len(list(early)) >= 999
            assert len({first, *(entry.name for entry in late)}) == 1001
    assert len(os.listdir(pool.mountpoint)) == 1001


def test_unlinking_each_entry_as_it_is_listed_meets_each_once(pool):
    names = {f"entry{i}" for i in range(3000)}
    for name in names:
        os.mknod(pool / name)
    for entry in os.scandir(pool.mountpoint):
        names.remove(entry.name)
        os.unlink(entry.path)
    assert not names and not os.listdir(pool.mountpoint)


def test_a_link_into_a_stronger_policy_is_one_file_under_that_policy(pool):
    for name, redundancy in [("downloads", 0), ("library", 2)]:
        (pool / name).mkdir()
        terrace("policy", "--redundancy", redundancy, pool / name)
    (pool / "downloads/film").write_bytes(random_bytes(2 * MIB))
    pool.sync()
    os.link(pool / "downloads/film", pool / "library/film")
    pool.settle()
    assert os.path.samefile(pool / "downloads/film", pool / "library/film")
    assert pool.where("downloads/film")["redundancy"] == 2
    assert sum(pool.where()["bytes"].values()) == 2 * MIB
    assert sum(tier["bytes"] for tier in pool.stats()["tiers"].values()) == 2 * MIB


@pytest.mark.root
def test_an_nfs_handle_outlives_tiering_and_a_remount_but_not_its_file(pool):
    data = random_bytes(MIB)
    (pool / "a/b").mkdir(parents=True)
    (pool / "a/b/file").write_bytes(data)
    file, directory = handle_of(pool / "a/b/file"), handle_of(pool / "a/b")
    inode = (pool / "a/b/file").stat().st_ino
    pool.tier("demote")
    (pool / "a").rename(pool / "moved")
    pool.remount()
    with opened_by_handle(pool.mountpoint, file) as found:
        assert (os.fstat(found).st_ino, os.read(found, 2 * MIB)) == (inode, data)
    with opened_by_handle(pool.mountpoint, directory) as found:
        assert os.readlink(f"/proc/self/fd/{found}") == str(pool / "moved/b")
    shutil.rmtree(pool / "moved")
    for _ in range(2):
        for i in range(5):
            (pool / str(i)).touch()
            assert (pool / str(i)).stat().st_ino > inode
        assert outcome(opened_by_handle, pool.mountpoint, file) == "ESTALE"
        assert outcome(opened_by_handle, pool.mountpoint, directory) == "ESTALE"
        pool.remount()


def create_rename_and_list(top, worker):
    for i in range(150):
        draft, final = top / f"{worker}.draft", top / f"{worker}.{i % 10}"
        with opened(draft) as file:
            os.write(file, random_bytes(3000, i))
            if i % 5 == 0:
                os.fsync(file)
        draft.rename(final)
        assert i % 10 or final.name in os.listdir(top)


def test_many_processes_work_during_tiering_and_the_log_stays_short(make_pool):
    pool = make_pool(hot_size="1M")
    longest = 0
    with multiprocessing.get_context("fork").Pool(16) as workers, churning(pool):
        work = workers.starmap_async(create_rename_and_list, [(pool.mountpoint, i) for i in range(16)])
        while not work.ready():
            logs = [log for member in pool.members for log in member.glob("catalog/*-wal")]
            longest = max(longest, *(log.stat().st_size for log in logs))
            work.wait(0.02)
        work.get()
    assert 0 < longest < 16 * MIB
    assert {path.name: path.read_bytes() for path in pool.mountpoint.iterdir()} == {
        f"{worker}.{i}": random_bytes(3000, 140 + i) for worker in range(16) for i in range(10)}


def test_a_read_only_mount_refuses_every_change_and_writes_to_no_member(pool):
    file = pool / "file"
    file.write_bytes(random_bytes(MIB))
    (pool / "directory").mkdir()
    pool.tier("demote")
    expected = describe(pool.mountpoint)
    pool.unmount()
    members = [describe(member) for member in pool.members]
    pool.mount("ro")
    assert os.statvfs(file).f_flag & os.ST_RDONLY
    for call in [lambda: file.open("a"), (pool / "new").touch, (pool / "new").mkdir, file.unlink,
                 (pool / "directory").rmdir, lambda: file.rename(pool / "new"), lambda: file.chmod(0),
                 lambda: os.utime(file), lambda: os.truncate(file, 0),
                 lambda: os.setxattr(file, "user.a", b"")]:
        assert outcome(call) == "EROFS"
    assert "read-only" in pool.tier("promote", status=1).stderr
    assert describe(pool.mountpoint) == expected
    with opened(file, os.O_RDONLY) as reading:
        os.fsync(reading)
    pool.unmount()
    assert [describe(member) for member in pool.members] == members
