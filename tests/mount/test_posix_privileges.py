"""Setuid, setgid and file capabilities, and the changes that clear them."""

import mmap
import os
import shutil
import struct

import pytest

from harness import run
from posix_calls import (KEEP_SIZE, MEMBER, OWNER, PUNCH_HOLE, ROOT, STRANGER, as_user, fallocate, make_file,
                         mode_of, opened, outcome, xattrs_of)

pytestmark = pytest.mark.root
CAPABILITY = ("security.capability", struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0))


def through(flags, change):
    def run_change(path):
        with opened(path, flags) as file:
            change(file)
    return run_change


CHANGES = {
    "write": through(os.O_WRONLY, lambda file: os.write(file, b"x")),
    "append": through(os.O_WRONLY | os.O_APPEND, lambda file: os.write(file, b"x")),
    "direct write": through(os.O_WRONLY | os.O_DIRECT, lambda file: os.write(file, mmap.mmap(-1, 4096))),
    "copy": through(os.O_RDWR, lambda file: os.copy_file_range(file, file, 2, 0, 2)),
    "ftruncate": through(os.O_WRONLY, lambda file: os.ftruncate(file, 1)),
    "truncate": lambda path: os.truncate(path, 100),
    "O_TRUNC": through(os.O_WRONLY | os.O_TRUNC, lambda file: None),
    "fallocate": through(os.O_WRONLY, lambda file: fallocate(file, 0, 0, 100)),
    "punch": through(os.O_WRONLY, lambda file: fallocate(file, PUNCH_HOLE | KEEP_SIZE, 0, 2)),
}


@pytest.fixture(params=["suid", "suid,writeback"])
def pool(make_pool, request):
    return make_pool(options=request.param)


def test_changing_a_file_clears_setuid_and_setgid(pool):
    cases = [(STRANGER, 0o6777, 0o777), (STRANGER, 0o6666, 0o666), (STRANGER, 0o2666, 0o666),
             (MEMBER, 0o2666, 0o2666), (MEMBER, 0o2676, 0o676), (OWNER, 0o6777, 0o777),
             (OWNER, 0o6666, 0o2666), (ROOT, 0o6777, 0o6777)]
    expected = {}
    for name, change in CHANGES.items():
        for number, (user, before, after) in enumerate(cases):
            path = make_file(pool / f"{name} {number}", before)
            with as_user(*user):
                change(path)
            expected[path] = after
            assert mode_of(path) == after, path
    pool.remount()
    assert {path: mode_of(path) for path in expected} == expected


def test_changing_a_file_or_its_owner_clears_its_capabilities(pool):
    for name, change in {**CHANGES, "chown": lambda path: os.chown(path, *OWNER)}.items():
        for user in (OWNER, ROOT):
            path = make_file(pool / name, 0o777)
            os.setxattr(path, *CAPABILITY)
            with as_user(*user):
                change(path)
            assert xattrs_of(path) == {}, name


def test_privileges_that_are_given_between_two_writes_are_cleared_by_the_second(pool):
    path = make_file(pool / "file", 0o777)
    with opened(path) as file:
        for give in (lambda: None, lambda: path.chmod(0o4777), lambda: os.setxattr(path, *CAPABILITY)):
            give()
            with as_user(*STRANGER):
                os.write(file, b"x")
            assert (mode_of(path), xattrs_of(path)) == (0o777, {})
        path.chmod(0o4777)
        os.setxattr(path, *CAPABILITY)
    pool.remount()
    assert (mode_of(path), xattrs_of(path)) == (0o4777, dict([CAPABILITY]))


def test_chown_clears_setuid_and_setgid_but_not_of_a_directory(pool):
    for user, owner in [(ROOT, (7, 8)), (ROOT, (-1, 8)), (ROOT, (-1, -1)), (OWNER, OWNER), (OWNER, (-1, -1))]:
        for before, after in [(0o6755, 0o755), (0o6644, 0o2644)]:
            path = make_file(pool / "file", before)
            with as_user(*user):
                os.chown(path, *owner)
            assert mode_of(path) == after, (user, owner)
    (pool / "directory").mkdir()
    (pool / "directory").chmod(0o6755)
    for owner in (OWNER, (-1, -1)):
        os.chown(pool / "directory", *owner)
    assert mode_of(pool / "directory") == 0o6755


def test_a_user_who_cannot_write_a_file_clears_nothing(pool):
    path = make_file(pool / "file", 0o6755)
    with as_user(*STRANGER):
        for owner in (OWNER, (-1, -1)):
            outcome(os.chown, path, *owner)
    assert mode_of(path) == 0o6755


def test_a_setuid_program_runs_as_its_owner_until_it_is_changed(pool):
    shutil.copy(shutil.which("id"), pool / "id")
    os.chown(pool / "id", *OWNER)
    for name in ("append", "fallocate"):
        (pool / "id").chmod(0o4777)
        assert run(pool / "id", "-u").stdout == "1001\n"
        with as_user(*STRANGER):
            CHANGES[name](pool / "id")
        assert run(pool / "id", "-u").stdout == "0\n"
