"""terrace import: what it keeps, what it leaves, and moving in on disks that are nearly full."""

import fcntl
import json
import os
import stat
import struct
import subprocess

import pytest

from harness import KIB, MIB, TERRACE, move_contents, random_bytes, run, terrace, wait_until
from moving_in import move_in, portrait

ACL = struct.pack("<I" + "HHi" * 5, 2, 1, 7, -1, 2, 5, 1234, 4, 5, -1, 0x10, 5, -1, 0x20, 0, -1)


def make_trees(scratch):
    one, two = scratch / "one", scratch / "two"
    for directory in (one / "shared/deep", one / "empty", two / "shared", two / "odd \n\udcff'$(x)"):
        directory.mkdir(parents=True)
    (one / "shared/deep/large").write_bytes(random_bytes(9 * MIB))
    os.link(one / "shared/deep/large", one / "second name")
    (two / "shared/small").write_text("small")
    (two / "odd \n\udcff'$(x)" / ("n" * 255)).touch()
    (two / "link").symlink_to("/nowhere")
    os.mkfifo(two / "fifo")
    with open(two / "sparse", "wb") as file:
        file.seek(100 * MIB)
        file.write(b"middle")
        file.truncate(300 * MIB)
    for source in (one, two):
        os.setxattr(source / "shared", "system.posix_acl_default", ACL)
    os.setxattr(one / "second name", "system.posix_acl_access", ACL)
    if os.geteuid() == 0:
        os.mknod(two / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
        os.setxattr(two / "sparse", "trusted.note", b"\0\xff")
        for path in (two / "shared/small", two / "link", one / "shared/deep"):
            os.lchown(path, 1234, 5678)
        (two / "shared/small").chmod(0o6755)
    for path in (*one.rglob("*"), *two.rglob("*")):
        os.utime(path, ns=(10**18 + 1, 10**18 + 2), follow_symlinks=False)
    return one, two


def import_json(*words, status=0):
    return json.loads(terrace("import", "--json", *words, status=status).stdout)


@pytest.mark.parametrize("options", ["", "writeback"])
def test_a_copy_and_then_a_move_keep_everything(make_pool, scratch, options):
    pool = make_pool(options=options)
    sources = make_trees(scratch)
    before = portrait(*sources)
    assert import_json("--dry-run", "--move", *sources, pool.mountpoint)["fits"]
    assert os.listdir(pool.mountpoint) == []
    assert import_json(*sources, pool.mountpoint)["left"] == []
    pool.remount(options)
    assert portrait(pool.mountpoint) == before == portrait(*sources)
    assert (pool / "sparse").stat().st_blocks < 100 and pool.where("second name")["bytes"]["coded"] >= 8 * MIB
    assert import_json("--dry-run", *sources, pool.mountpoint)["needed_bytes"] == 0
    assert import_json("--move", *sources, pool.mountpoint)["left"] == []
    assert [os.listdir(source) for source in sources] == [[], []]
    assert portrait(pool.mountpoint) == before and pool.stats()["counters"]["user_written_bytes"] == 0


def test_an_imported_file_is_then_written_like_any_other(pool, scratch):
    (scratch / "source").mkdir()
    (scratch / "source/image").write_bytes(random_bytes(6 * MIB))
    terrace("import", scratch / "source", pool.mountpoint)
    assert pool.where("image")["bytes"]["mirrored"] == 0
    with open(pool / "image", "r+b") as file:
        file.write(random_bytes(512 * KIB, seed=1))
    pool.sync()
    assert pool.where("image")["bytes"]["mirrored"] == 512 * KIB


def test_the_same_path_twice_is_reported_and_nothing_is_lost(pool, scratch):
    one, two = scratch / "one", scratch / "two"
    contents = {one: {"differs": "1", "twin": "same", "kind/inner": "1", "subtle": "a", "mine": "1"},
                two: {"differs": "22", "twin": "same", "kind": "2", "subtle": "b", "plain": "2"}}
    for source, files in contents.items():
        for name, text in files.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(text)
            os.utime(source / name, (1000, 1000))
    (pool / "mine").write_text("the pool's")
    report = import_json("--move", one, two, pool.mountpoint, status=1)
    assert report["duplicates"] == [str(two / name) for name in ("differs", "kind", "subtle", "twin")]
    left = {path: path.read_text() for source in (one, two) for path in source.rglob("*")}
    assert left == {one / "mine": "1", two / "differs": "22", two / "kind": "2", two / "subtle": "b"}
    assert {entry["path"] for entry in report["left"]} == set(map(str, left))
    assert {str(path.relative_to(pool.mountpoint)): path.read_text() for path in pool.mountpoint.rglob("*")
            if path.is_file()} == {**contents[one], "mine": "the pool's", "plain": "2"}


def test_without_move_a_duplicate_is_still_compared(pool, scratch):
    for name in "ab":
        (scratch / name).mkdir()
        (scratch / name / "file").write_text(name)
        os.utime(scratch / name / "file", (1000, 1000))
    report = import_json(scratch / "a", scratch / "b", pool.mountpoint, status=1)
    assert [entry["path"] for entry in report["left"]] == [str(scratch / "b/file")]


def test_directories_that_differ_are_reported_and_private_ones_not_merged(pool, scratch):
    for name, mode in [("a/open", 0o755), ("b/open", 0o775), ("a/private", 0o755), ("b/private", 0o700),
                       ("a/prepared", 0o750)]:
        (scratch / name).mkdir(parents=True)
        (scratch / name / name[0]).touch()
        (scratch / name).chmod(mode)
    (pool / "prepared").mkdir()
    terrace("policy", "--redundancy", 2, pool / "prepared")
    report = import_json("--move", scratch / "a", scratch / "b", pool.mountpoint, status=1)
    assert [entry["path"]
            for entry in report["left"]] == [str(scratch / "b/open"),
                                             str(scratch / "b/private")]
    assert sorted(os.listdir(pool / "open")) == ["a", "b"] and os.listdir(scratch / "b/open") == []
    assert os.listdir(pool / "private") == ["a"] and os.listdir(scratch / "b/private") == ["b"]
    assert stat.S_IMODE((pool / "prepared").stat().st_mode) == 0o750
    assert os.getxattr(pool / "prepared/a", "user.terrace.redundancy") == b"2"


def test_a_link_does_not_bring_a_file_out_of_a_private_directory(pool, scratch):
    for name in "ab":
        (scratch / "source" / name).mkdir(0o700, parents=True)
    (scratch / "source/a/file").write_text("secret")
    os.link(scratch / "source/a/file", scratch / "source/b/file")
    (pool / "b/public").mkdir(parents=True)
    terrace("import", "--move", scratch / "source", pool.mountpoint, status=1)
    assert os.listdir(pool / "b") == ["public"] and (scratch / "source/b/file").stat().st_nlink == 2


def test_the_first_source_keeps_its_claim_until_its_turn_comes(pool, scratch):
    sources = [scratch / "first", scratch / "second"]
    for source, mode in zip(sources, [0o755, 0o775]):
        (source / "empty").mkdir(parents=True)
        (source / "empty").chmod(mode)
        (source / "file").write_text(source.name)
    with open(scratch / "first/file", "a"):
        assert "is kept for" in terrace("import", "--move", *sources, pool.mountpoint, status=1).stderr
    terrace("import", "--move", *sources, pool.mountpoint, status=1)
    assert ((pool / "file").read_text(), (scratch / "second/file").read_text()) == ("first", "second")
    assert stat.S_IMODE((pool / "empty").stat().st_mode) == 0o755


def test_a_directory_named_snapshots_comes_in_with_a_warning(pool, scratch):
    pool.command("snapshot create")
    (scratch / "source/.snapshots").mkdir(parents=True)
    (scratch / "source/.snapshots/kept").touch()
    assert "hides" in terrace("import", "--move", scratch / "source", pool.mountpoint).stderr
    assert os.listdir(pool / ".snapshots") == ["kept"]


def test_a_full_quota_holds_up_nothing_else(pool, scratch):
    for name in [*(f"a/{number}" for number in range(150)), "z/last"]:
        (scratch / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / "source" / name).touch()
    (pool / "a").mkdir()
    terrace("quota", "--files", 3, pool / "a")
    report = import_json("--move", scratch / "source", pool.mountpoint, status=1)
    assert [entry["reason"] for entry in report["left"]] == ["a quota has no room for it"] * 147
    assert (pool / "z/last").exists()


def test_a_file_that_is_open_for_writing_stays(pool, scratch):
    (scratch / "source").mkdir()
    with open(scratch / "source/download", "wb", buffering=0) as file:
        file.write(b"half")
        assert "open for writing" in terrace("import", "--move", scratch / "source", pool.mountpoint,
                                             status=1).stderr
        assert os.listdir(pool.mountpoint) == []
        file.write(b" and half")
    terrace("import", "--move", scratch / "source", pool.mountpoint)
    assert (pool / "download").read_text() == "half and half"


def test_a_file_that_keeps_changing_stays(pool, scratch):
    (scratch / "source").mkdir()
    busy = scratch / "source/busy"
    busy.write_bytes(random_bytes(16 * MIB))
    with subprocess.Popen([TERRACE, "import", "--move", scratch / "source", pool.mountpoint],
                          stderr=subprocess.PIPE, text=True) as importing:
        while importing.poll() is None:
            os.utime(busy)
        assert "has changed" in importing.stderr.read()
    assert importing.returncode == 1 and busy.exists() and os.listdir(pool.mountpoint) == []


def test_nothing_is_deleted_while_a_disk_is_away(pool, scratch):
    (scratch / "source").mkdir()
    (scratch / "source/file").write_text("only here")
    move_contents(pool.members[3], scratch / "away")
    wait_until(lambda: pool.status()["state"] == "degraded")
    assert "a disk is away" in terrace("import", "--move", scratch / "source", pool.mountpoint,
                                       status=1).stderr
    assert os.listdir(scratch / "source") == ["file"]


@pytest.mark.parametrize("lost", [1, 2])
def test_the_copy_is_read_from_the_disks_before_the_original_goes(pool, scratch, lost):
    (scratch / "source").mkdir()
    (scratch / "source/file").write_bytes(random_bytes(6 * MIB))
    terrace("import", scratch / "source", pool.mountpoint)
    assert (pool / "file").read_bytes() == random_bytes(6 * MIB)  # and so the kernel has it
    for member in pool.members[:lost]:
        for shard in member.glob("shards/*/*"):
            with open(shard, "r+b") as file:
                file.seek(8 * KIB)
                file.write(bytes(4 * KIB))
    terrace("import", "--move", scratch / "source", pool.mountpoint, status=lost - 1)
    assert os.listdir(scratch / "source") == ["file"] * (lost - 1)
    assert sum(disk["checksum_errors"] > 0 for disk in pool.status()["disks"]) == lost


def test_what_does_not_fit_is_foretold_and_stays(make_pool, scratch):
    pool = make_pool(3, size="32M")
    (scratch / "source").mkdir()
    (scratch / "source/large").write_bytes(bytes(70 * MIB))
    (scratch / "source/small").write_text("fits")
    assert "does not fit" in terrace("import", "--dry-run", scratch / "source", pool.mountpoint,
                                     status=1).stdout
    assert "no room" in terrace("import", "--move", scratch / "source", pool.mountpoint, status=1).stderr
    assert (os.listdir(scratch / "source"), os.listdir(pool.mountpoint)) == (["large"], ["small"])


def test_mistakes_are_refused(pool, scratch, cleanup):
    (scratch / "source/inner").mkdir(parents=True)
    (scratch / "source/file").write_text("mine")
    source, mount = scratch / "source", pool.mountpoint
    for words, status, reason in [([source], 2, "at least one source"),
                                  ([mount, source], 1, "not in a mounted pool"),
                                  ([source, mount / "absent"], 1, "No such file"),
                                  ([source / "file", mount], 1, "Not a directory"),
                                  ([mount, mount], 1, "is in a pool"),
                                  ([pool.members[0] / "catalog", mount], 1, "member of a pool"),
                                  ([source, source / "inner", mount], 1, "overlap"),
                                  ([source, f"{source}/.", mount], 1, "overlap")]:
        assert reason in terrace("import", "--move", *words, status=status).stderr, words
    lock = os.open(mount, os.O_RDONLY)
    cleanup.callback(os.close, lock)
    fcntl.flock(lock, fcntl.LOCK_EX)
    assert "another import" in terrace("import", source, mount, status=1).stderr
    assert (source / "file").read_text() == "mine" and os.listdir(mount) == []


def test_members_and_the_pool_itself_are_passed_over(pool):
    home = pool.mountpoint.parent
    (home / "file").write_text("beside")
    report = import_json("--move", home, pool.mountpoint, status=1)
    assert [entry["path"] for entry in report["left"]] == [str(pool.log)]  # the daemon is writing to it
    pool.remount()
    assert os.listdir(pool.mountpoint) == ["file"] and pool.status()["state"] == "healthy"


@pytest.mark.root
def test_a_source_that_shows_the_pool_is_refused(pool, scratch):
    (pool / "only").write_text("copy")
    for name in ("view", "lower"):
        (scratch / name).mkdir()
    run("mount", "-t", "overlay", "-o", f"lowerdir={pool.mountpoint}:{scratch / 'lower'}", "none",
        scratch / "view")
    assert "the pool's own files" in terrace("import", scratch / "view", pool.mountpoint, status=1).stderr


# On disks this small the catalog and the journals weigh too much for whole files to stay under 2.5 times.
# tests/bench/small_machines.py measures larger ones, and whole_test.cpp bounds what the shards take.
@pytest.mark.timeout(300)
@pytest.mark.parametrize("layout", ["striped", "whole"])
def test_full_disks_become_a_pool_through_power_cuts(make_disks, make_pool, layout):
    cost = move_in(make_disks([256] * 4),
                   lambda members: make_pool(members, size=None, create=["--layout", layout]))
    assert layout == "whole" or cost < 2
