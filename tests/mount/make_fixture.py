#!/usr/bin/python3
"""Write a small pool that has some of everything, for later releases to be tested against.

    make_fixture.py tests/fixtures/format-N.tar.xz

Needs root. The pool is left as a crash leaves it, with commits in its logs. expected.json, beside
the members, describes the same tree as made in an ordinary directory, and then.json its snapshot.
"""

import hashlib
import json
import os
import stat
import struct
import sys
import tempfile
from pathlib import Path

from harness import KIB, MIB, Pool, run, terrace

# The labels record the members' paths.
HOME = Path("/mnt/terrace-fixture")
TIME = 1_700_000_000_123_456_789


def describe(root):
    """All that a copy must keep of each name, as JSON can hold it."""
    found = {}
    for path in sorted(root.rglob("*")):
        status = path.lstat()
        facts = {"mode": status.st_mode, "owner": [status.st_uid, status.st_gid], "mtime": status.st_mtime_ns}
        if path.is_symlink():
            facts["target"] = os.readlink(path)
        else:
            facts["xattrs"] = {name: os.getxattr(path, name).hex() for name in os.listxattr(path)}
        if stat.S_ISREG(status.st_mode):
            facts |= {"links": status.st_nlink, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
        found[str(path.relative_to(root))] = facts
    return found


def text(name, size):
    """Bytes that compress well, and differ from block to block."""
    lines = (f"{name} {number} ".encode().ljust(1000, b".") for number in range(size // 1000 + 1))
    return b"\n".join(lines)[:size]


def fill_with_savings(root, admin, write):
    """Whole files, compression, clones and quotas."""
    for name, words in [("whole", ["policy", "--layout", "whole"]),
                        ("packed", ["policy", "--compress", "zstd"]),
                        ("limited", ["quota", "--size", "2M", "--files", 10])]:
        (root / name).mkdir()
        admin(*words, root / name)
    for number in range(4):
        write(f"whole/{number}/film", (900 + 50 * number) * KIB)
        admin("tier", "demote", root / "whole")
    write("packed/text", 700 * KIB)
    write("limited/file", 300 * KIB)
    admin("tier", "demote", root / "packed")
    for source, clone in [("coded/large", "coded/clone"), ("packed/text", "packed/clone")]:
        with open(root / source, "rb") as old, open(root / clone, "wb") as new:
            assert os.copy_file_range(old.fileno(), new.fileno(), 600 * KIB, 1000) == 600 * KIB


def change_since_snapshot(root):
    for name in ("coded/clone", "whole/1/film", "packed/text", "mirrored"):
        with open(root / name, "r+b") as file:
            file.seek(10_000)
            file.write(text("since", 9000))
    (root / "coded/small27").unlink()
    (root / "whole/2/film").unlink()
    (root / "sparse").rename(root / "coded/sparse")
    os.setxattr(root / "coded/small3", "user.note", b"since")
    set_times(root)


def set_times(root):
    for number, path in enumerate(sorted(root.rglob("*"))):
        os.utime(path, ns=(TIME, TIME + number), follow_symlinks=False)


def fill(root, admin):
    def write(name, size, offset=0):
        (root / name).parent.mkdir(exist_ok=True)
        with open(root / name, "r+b" if offset else "wb") as file:
            file.seek(offset)
            file.write(text(f"{name!a} {offset}", size))

    for name, policy in [("precious", ["--redundancy", 2]), ("pinned", ["--pin", "hot"])]:
        (root / name).mkdir()
        admin("policy", *policy, root / name)
    for name, size in [("coded/large", 9 * MIB), ("patched", 300 * KIB), ("precious/coded", 200 * KIB)]:
        write(name, size)
    for number in range(30):
        write(f"coded/small{number}", number * 700)
    write("promoted", 100 * KIB)
    admin("tier", "demote", root)
    admin("tier", "promote", root / "promoted")
    write("destaged", 150 * KIB)
    admin("tier", "destage", root / "destaged")
    write("patched", 5000, 123_456)
    for name in ["mirrored", "precious/mirrored", "pinned/file", "café", os.fsdecode(b"\xff\n"), "sparse"]:
        write(name, 20 * KIB)
    write("sparse", 10, 20 * MIB)
    os.truncate(root / "coded/small29", 100)
    (root / "coded/small28").unlink()
    with open(root / "allocated", "wb") as file:
        os.posix_fallocate(file.fileno(), 0, 64 * KIB)
    os.link(root / "mirrored", root / "coded/link")
    os.symlink("coded/large", root / "symlink")
    os.mkfifo(root / "fifo")
    os.chown(root / "destaged", 1234, 5678)
    os.setxattr(root / "patched", "user.note", b"\0binary\xff")
    anyone = 0xFFFFFFFF
    acl = [(1, 6, anyone), (2, 6, 1234), (4, 4, anyone), (0x10, 6, anyone), (0x20, 4, anyone)]
    os.setxattr(root / "promoted", "system.posix_acl_access",
                struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in acl))
    fill_with_savings(root, admin, write)
    set_times(root)


def main(archive):
    assert not archive.exists(), "a fixture is never replaced"
    os.umask(0o022)
    HOME.mkdir()
    pool = Pool([HOME / f"disk{number}" for number in range(1, 6)], HOME / "mnt", HOME / "log")
    try:
        terrace("create", "--name", "fixture", "--size", "256M", "--allow-same-device", *pool.members)
        pool.mount()
        pool.mountpoint.chmod(0o777)
        pool.command("config", "destage-after", "never")
        fill(pool.mountpoint, terrace)
        pool.command("snapshot create", "--name", "then")
        change_since_snapshot(pool.mountpoint)
        run("chattr", "+a", pool / "limited/file")
        pool.settle()
        pool.sync()
        pool.kill()
        with tempfile.TemporaryDirectory() as plain:
            fill(Path(plain), lambda *words: None)
            (HOME / "then.json").write_text(json.dumps(describe(Path(plain)), indent=1))
            change_since_snapshot(Path(plain))
            (HOME / "expected.json").write_text(json.dumps(describe(Path(plain)), indent=1))
        names = ["expected.json", "then.json", *(member.name for member in pool.members)]
        run("tar", "-cSJf", archive, "--sort=name", "--numeric-owner", "-C", HOME, *names)
    finally:
        pool.destroy()
        run("rm", "-rf", "--one-file-system", HOME)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
