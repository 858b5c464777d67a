"""Bad input gets a clear error and changes nothing; only the right users get in; paths work as typed."""

import os
import shlex
import shutil
import struct
import time

import pytest

from harness import TERRACE, fingerprint, mounts_under, run, terrace, terrace_json
from test_salvage_format import crc

CREATE = "create --allow-same-device --size 64M"
NOBODY = {"user": 65534, "group": 65534, "extra_groups": [], "cwd": "/"}


@pytest.mark.parametrize("line, status, reason", [
    (f"{CREATE} new full", 1, "is not empty"),
    (f"{CREATE} new a", 1, "belongs to another pool"),
    (f"{CREATE} new ./new/", 1, "named twice"),
    (f"{CREATE} empty empty/inner", 1, "inside the member"),
    (f"{CREATE} new a/inner", 1, "a member of a pool"),
    (f"{CREATE} --redundancy 2 new empty", 1, "too few disks"),
    (f"{CREATE} --redundancy 4 new empty", 2, "must be 0 to 3"),
    (f"{CREATE} new absent/new", 1, "no directory"),
    ("create new empty", 1, "same device"),
    ("create --size 12Q new empty", 2, "12Q"),
    ("mount empty full", 1, "as a member"),
    ("mount a absent", 1, "No such file"),
    ("mount a full/file", 1, "not a directory"),
    ("mount a b", 1, "inside the mount point"),
    ("mount a .", 1, "inside the mount point"),
    ("mount a b/catalog", 1, "inside the member"),
    ("mount -o degarded a empty", 2, "Did you mean 'degraded'?"),
    ("mount -o log=empty/log a empty", 1, "inside the mount point"),
    ("mount -o log=absent/log a empty", 1, "cannot open the log"),
    ("mount -o on-health-change=absent a empty", 1, "cannot run"),
    ("mount a", 2, "MOUNTPOINT is missing"),
    ("status a", 1, "not in a mounted pool"),
    ("stauts a", 2, "Did you mean 'status'?"),
    ("disk remvoe a 1", 2, "Did you mean 'disk remove'?"),
    ("status --jsno a", 2, "Did you mean '--json'?"),
    ("config a hotsize 1G", 2, "Did you mean 'hot-size'?"),
    ("config a heal-after soon", 2, "soon"),
    ("policy --pin warm a", 2, "hot, cold"),
    ("stats --json --watch a", 2, "only one of"),
    ("plan 4TB", 1, "too few disks"),
    ("plan 4 4", 2, "such as 4TB"),
])
def test_bad_input_is_explained_and_changes_nothing(make_pool, scratch, line, status, reason):
    make_pool([scratch / "a", scratch / "b"], mount=False)
    (scratch / "empty").mkdir()
    (scratch / "full").mkdir()
    (scratch / "full/file").write_text("mine")
    before = fingerprint(scratch)
    done = terrace(*shlex.split(line), status=status, cwd=scratch)
    assert reason in done.stderr and done.stdout == ""
    assert mounts_under(scratch) == [] and fingerprint(scratch) == before


def test_an_unknown_format_version_is_refused(make_pool, scratch):
    pool = make_pool(mount=False)
    for path in pool.members[0].glob("terrace.label*"):
        label = bytearray(path.read_bytes())
        label[8:12] = struct.pack("<I", 99)
        length, = struct.unpack_from("<I", label, 12)
        struct.pack_into("<Q", label, 16 + length, crc(0, label[:16 + length]))
        path.write_bytes(label)
    before = fingerprint(scratch)
    assert "version 99" in pool.mount(status=1).stderr
    assert fingerprint(scratch) == before


@pytest.mark.root
def test_a_machine_without_dev_fuse_is_told_so(make_pool, scratch):
    pool = make_pool(mount=False)
    before = fingerprint(scratch)
    done = run("unshare", "-m", "sh", "-c", 'mount -t tmpfs none /dev && exec "$@"', "sh",
               TERRACE, "mount", pool.members[0], pool.mountpoint, status=1)
    assert "/dev/fuse" in done.stderr and "modprobe" in done.stderr
    assert fingerprint(scratch) == before


def test_a_mounted_pool_is_not_mounted_again_or_used_as_a_disk(pool, scratch):
    (scratch / "other").mkdir()
    (scratch / "link").symlink_to(pool.mountpoint)
    began = time.monotonic()
    assert "already mounted on" in terrace("mount", pool.members[1], scratch / "other", status=1).stderr
    assert "already mounted on" in pool.mount(status=1).stderr
    assert time.monotonic() - began < 30, "it waited as for a pool that is closing"
    for words in (["disk", "add", pool.mountpoint], ["disk", "replace", pool.mountpoint, 1],
                  ["create", scratch / "other"]):
        assert "inside the mount point" in terrace(*words, scratch / "link/new", status=1).stderr
    assert os.listdir(pool.mountpoint) == [] and len(pool.status()["disks"]) == 4


def test_a_busy_mount_stays_mounted(pool):
    with open(pool / "file", "w"):
        assert "is busy" in pool.command("unmount", status=1).stderr
    pool.unmount()
    assert pool.daemon_has_gone() and not pool.mounted


@pytest.mark.root
def test_other_users_may_use_files_but_not_the_socket_or_the_members(make_pool, scratch):
    for name in "ab":
        (scratch / name).mkdir(mode=0o755)
    pool = make_pool([scratch / "a", scratch / "b"])
    (pool / "file").write_text("for all")
    pool.sync()
    program = shutil.copy(TERRACE, "/var/tmp/" + scratch.name)
    try:
        for command in ("status", "sync", "scrub", "unmount"):
            assert "only root and" in run(program, command, pool.mountpoint, status=1, **NOBODY).stderr
    finally:
        os.unlink(program)
    assert run("cat", pool / "file", **NOBODY).stdout == "for all"
    stored = [path for member in pool.members for path in member.rglob("*")] + [pool.log]
    assert len(stored) > 6 and [path for path in stored if path.stat().st_mode & 0o077] == []


def test_paths_work_as_typed(make_pool, scratch):
    pool = make_pool([scratch / "disk é:1", scratch / "[a,b]"], mount=False)
    (scratch / "my link").symlink_to(pool.mountpoint)
    terrace("mount", "-o", "log=log", "disk é:1/", "my link/", cwd=scratch)
    pool.adopt()
    (pool / "[x,y]").mkdir()
    (pool / "[x,y]/-f").write_text("abc")
    for cwd, path in ((pool.mountpoint, "[x,y]"), (pool / "[x,y]", "-f"), (scratch, "my link/[x,y]/")):
        assert '"mirrored": 3' in terrace("where", "--json", "--", path, cwd=cwd).stdout
    assert terrace_json("status", ".", cwd=pool / "[x,y]")["mount_point"] == str(pool.mountpoint)
    terrace("unmount", "my link/[x,y]", cwd=scratch)
    assert not pool.mounted
