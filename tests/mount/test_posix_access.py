"""Permissions, ACLs and xattrs, and a mount by an ordinary user."""

import os
import shutil

import pytest

from harness import KIB, TERRACE, run, terrace
from posix_calls import (ACCESS_ACL, DEFAULT_ACL, MEMBER, OWNER, STRANGER, acl, as_user, make_file, mode_of,
                         outcome, xattrs_of)

pytestmark = pytest.mark.root


def test_a_sticky_directory_keeps_names_from_other_users(pool):
    pool.mountpoint.chmod(0o1777)
    file = make_file(pool / "file", 0o666)
    with as_user(*STRANGER):
        assert outcome(file.unlink) == outcome(file.rename, pool / "other") == "EPERM"
    with as_user(*OWNER):
        file.unlink()


def test_a_setgid_directory_passes_on_its_group(pool):
    os.chown(pool.mountpoint, *OWNER)
    pool.mountpoint.chmod(0o2777)
    with as_user(*STRANGER):
        (pool / "directory").mkdir()
        (pool / "file").touch(0o2777)
    assert [((pool / name).stat().st_gid, mode_of(pool / name)) for name in ("directory", "file")] == [
        (2001, 0o2755), (2001, 0o755)]


def test_a_setuid_program_runs_as_its_owner_only_with_suid(pool):
    shutil.copy(shutil.which("id"), pool / "id")
    os.chown(pool / "id", *OWNER)
    (pool / "id").chmod(0o4755)
    assert run(pool / "id", "-u").stdout == "0\n"
    pool.remount("suid")
    assert run(pool / "id", "-u").stdout == "1001\n"


def test_an_acl_grants_access_and_follows_the_mode(pool):
    file = make_file(pool / "file", 0o600)
    os.setxattr(file, ACCESS_ACL, acl(0o6600, users=[(1003, 6)]))
    pool.remount()
    assert mode_of(file) == 0o660
    with as_user(*STRANGER):
        file.write_text("granted")
    with as_user(*MEMBER):
        assert outcome(file.read_text) == "EACCES"
    file.chmod(0o640)
    assert xattrs_of(file) == {ACCESS_ACL: acl(0o4600, users=[(1003, 6)])}
    with as_user(*STRANGER):
        assert (file.read_text(), outcome(file.write_text, "")) == ("granted", "EACCES")
    os.setxattr(file, ACCESS_ACL, acl(0o751))
    assert (mode_of(file), xattrs_of(file)) == (0o751, {})


def test_a_default_acl_is_inherited_in_place_of_the_umask(pool):
    default = acl(0o7750, groups=[(2003, 7)])
    os.setxattr(pool.mountpoint, DEFAULT_ACL, default)
    with as_user(0, 0, umask=0o077):
        (pool / "directory").mkdir()
        (pool / "directory/file").touch()
    assert xattrs_of(pool / "directory") == {ACCESS_ACL: default, DEFAULT_ACL: default}
    assert xattrs_of(pool / "directory/file") == {ACCESS_ACL: acl(0o6650, groups=[(2003, 7)])}
    assert mode_of(pool / "directory/file") == 0o660


def test_xattrs_of_every_namespace_are_kept_and_trusted_ones_are_for_root(pool):
    file = make_file(pool / "file", 0o666)
    values = {"user.empty": b"", "trusted.a": b"\0\1", "security.a": b"label"}
    for name, value in values.items():
        os.setxattr(file, name, value)
    pool.remount()
    assert xattrs_of(file) == values
    with as_user(*OWNER):
        assert sorted(os.listxattr(file)) == ["security.a", "user.empty"]
        assert outcome(os.getxattr, file, "trusted.a") == "ENODATA"
        assert outcome(os.setxattr, file, "security.a", b"") == "EPERM"


def test_xattrs_past_their_limits_are_refused(pool):
    file = make_file(pool / "file", 0o644)
    os.setxattr(file, "user.large", b"v" * 64 * KIB)
    assert outcome(os.setxattr, file, "user.large", b"v" * (64 * KIB + 1)) == "E2BIG"
    assert outcome(os.setxattr, file, "user." + "n" * 251, b"") == "ERANGE"
    results = [outcome(os.setxattr, file, f"user.{i:0250}", b"") for i in range(256)]
    assert results == [None] * 255 + ["ENOSPC"]
    pool.remount()
    assert len(os.listxattr(file)) == 256
    assert os.getxattr(file, "user.large") == b"v" * 64 * KIB


def test_policy_xattrs_are_unlisted_and_only_for_the_owner_to_set(pool):
    file = make_file(pool / "file", 0o666)
    with as_user(*STRANGER):
        assert outcome(os.setxattr, file, "user.terrace.redundancy", b"0") == "EPERM"
    with as_user(*OWNER):
        assert outcome(os.setxattr, file, "user.terrace.redundancy", b"many") == "EINVAL"
        os.setxattr(file, "user.terrace.redundancy", b"2")
    assert (os.getxattr(file, "user.terrace.redundancy"), os.listxattr(file)) == (b"2", [])


# Without udev, /dev/fuse is for root alone. A mount namespace of the test's own gets the usual mode.
AS_ORDINARY_USER = """
    mount -t tmpfs none devices
    mknod -m 666 devices/fuse c 10 229
    mount --bind devices/fuse /dev/fuse
    cd home
    exec setpriv --reuid nobody --regid nogroup --clear-groups sh -ec '
        mkdir mnt
        ../terrace create --allow-same-device --size 64M disk1 disk2 disk3 >&2
        trap "fusermount3 -uzq mnt || true" EXIT
        ../terrace mount -o log=log disk1 mnt
        echo kept > mnt/file
        ../terrace tier demote mnt/file >&2
        ../terrace unmount mnt >&2
        ../terrace mount -o log=log disk2 mnt
        cat mnt/file
        stat -c %U mnt mnt/file
        findmnt -no FSTYPE mnt
        ../terrace unmount mnt >&2'
"""


def test_an_ordinary_user_mounts_through_fusermount3(scratch):
    shutil.copy(TERRACE, scratch / "terrace")
    (scratch / "devices").mkdir()
    (scratch / "home").mkdir()
    shutil.chown(scratch / "home", "nobody")
    done = run("unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-ec", AS_ORDINARY_USER,
               cwd=scratch)
    assert done.stdout.split() == ["kept", "nobody", "nobody", "fuse.terrace"]
    terrace("check", scratch / "home/disk1")
