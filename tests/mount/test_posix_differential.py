"""The same random calls, by several workers and users, give the same on a pool as on ext4.

$TERRACE_SEEDS is the number of seeds to run, and $TERRACE_CALLS the number of calls for each worker.
"""

import hashlib
import mmap
import multiprocessing
import os
import random
import stat
import time
from collections import Counter

import pytest

from harness import KIB, MIB, terrace
from posix_calls import (ACCESS_ACL, DEFAULT_ACL, EXCHANGE, KEEP_SIZE, NOREPLACE, PUNCH_HOLE, ZERO_RANGE, acl,
                         as_user, churning, describe, fallocate, outcome, portable, rename)

WORKERS = 4
CALLS = int(os.environ.get("TERRACE_CALLS", 1500))
USERS = [(0, 0, []), (0, 0, []), (1001, 2001, []), (1002, 2002, [2001]), (1003, 2003, [2002])]
XATTRS = ["user.a", "user.b", "user.\udcff\n", "trusted.a", "security.a", "other.a", "user."]
START = time.time_ns()


def moment(nanoseconds):
    """A time that a call gave stays as it is; the clock's are all alike."""
    return "now" if nanoseconds > START - 10**9 and nanoseconds < START + 10**14 else nanoseconds


def seen(status):
    return portable(status), moment(status.st_mtime_ns)


class Side:
    """One worker's view of one filesystem. Each public method is a call, with all choices from `pick`.

    Workers share the top directory, but each has its own names, so that no result depends on order.
    """

    def __init__(self, root, worker):
        self.root, self.worker = root, worker
        self.files = {}
        self.pick = random.Random()
        self.paths = []

    def _name(self):
        letters = self.pick.choices("abcd", k=self.pick.choice([1, 2, 2, 3]))
        return "/".join(f"{self.worker}{letter}" for letter in letters)

    def _path(self, exists=True):
        """Mostly a name that exists, or a free one, as asked."""
        for _ in range(self.pick.choice([1, 8, 8])):
            name = self._name()
            path = f"{self.root}/{name}"
            if os.path.lexists(path) == exists and os.path.isdir(os.path.dirname(path)):
                break
        self.paths.append(name)
        return path

    def _file(self):
        return self.files[self.pick.choice(sorted(self.files))] if self.files else 1 << 20

    def _mode(self):
        mode = self.pick.choice([0o777, 0o777, 0o775, 0o666, self.pick.getrandbits(9)])
        mode |= self.pick.choice([0, 0, self.pick.getrandbits(3) << 9])
        return mode

    def _offset(self):
        start = self.pick.choice([0] * 30 + [8 * MIB - 64 * KIB])  # where two objects meet
        return start + self.pick.randrange(self.pick.choice([1, 8 * KIB, 256 * KIB]))

    def _length(self):
        return self.pick.randint(1, self.pick.choice([100, 8 * KIB, 160 * KIB]))

    def open(self):
        flags = self.pick.choice([os.O_RDWR] * 4 + [os.O_RDONLY, os.O_WRONLY])
        for flag, chance in [(os.O_CREAT, .8), (os.O_EXCL, .1), (os.O_TRUNC, .1), (os.O_APPEND, .1),
                             (os.O_SYNC, .03), (os.O_NOFOLLOW, .1)]:
            flags |= flag if self.pick.random() < chance else 0
        path, mode, slot = self._path(self.pick.random() < .5), self._mode(), self.pick.randrange(4)
        if os.path.exists(path) and not os.path.isfile(path):
            return "not a file"
        descriptor = os.open(path, flags, mode)
        if slot in self.files:
            os.close(self.files[slot])
        self.files[slot] = descriptor
        return seen(os.fstat(descriptor))

    def mkdir(self):
        os.mkdir(self._path(False), self._mode())

    def mknod(self):
        kind = self.pick.choice([stat.S_IFREG, stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR, stat.S_IFBLK])
        os.mknod(self._path(False), kind | self._mode(), os.makedev(4000, self.pick.getrandbits(20)))

    def symlink(self):
        os.symlink(self.pick.choice([self._name()] * 5 + ["x" * 300]), self._path(False))

    def link(self):
        os.link(self._path(), self._path(False), follow_symlinks=False)

    def unlink(self):
        os.unlink(self._path())

    def rmdir(self):
        os.rmdir(self._path())

    def rename(self):
        rename(self._path(), self._path(self.pick.random() < .5), self.pick.choice([0, NOREPLACE, EXCHANGE]))

    def chmod(self):
        os.chmod(self._path(), self._mode())

    def chown(self):
        os.chown(self._path(), self.pick.choice([-1, 0, 1001, 1002]), self.pick.choice([-1, 2001, 2002]),
                 follow_symlinks=self.pick.random() < .5)

    def utime(self):
        given = self.pick.choice([-2 * 10**18, 0, 4 * 10**18]) + self.pick.getrandbits(59)
        os.utime(self._path(), follow_symlinks=False, **self.pick.choice([{}, {"ns": (given, given)}]))

    def truncate(self):
        os.truncate(self.pick.choice([self._path(), self._file()]), self._offset())

    def stat(self):
        return seen(os.lstat(self._path()))

    def fstat(self):
        return seen(os.fstat(self._file()))

    def access(self):
        return os.access(self._path(), self.pick.randrange(8), effective_ids=True)

    def readlink(self):
        return os.readlink(self._path())

    def listdir(self):
        return sorted(os.listdir(self._path()))

    def setxattr(self):
        os.setxattr(self._path(), self.pick.choice(XATTRS), self.pick.randbytes(self.pick.randrange(200)),
                    self.pick.choice([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE]), follow_symlinks=False)

    def setacl(self):
        users = [(uid, self.pick.randrange(8)) for uid in (1001, 1002) if self.pick.random() < .4]
        groups = [(gid, self.pick.randrange(8)) for gid in (2001, 2003) if self.pick.random() < .4]
        os.setxattr(self._path(), self.pick.choice([ACCESS_ACL, DEFAULT_ACL]),
                    acl(self.pick.getrandbits(12) | self.pick.choice([0, 0o7770]), users, groups))

    def getxattr(self):
        return os.getxattr(self._path(), self.pick.choice([*XATTRS, ACCESS_ACL, DEFAULT_ACL]))

    def listxattr(self):
        return sorted(os.listxattr(self._path(), follow_symlinks=False))

    def removexattr(self):
        os.removexattr(self._path(), self.pick.choice([*XATTRS, ACCESS_ACL, DEFAULT_ACL]))

    def write(self):
        return os.pwrite(self._file(), self.pick.randbytes(self._length()), self._offset())

    def read(self):
        return hashlib.sha1(os.pread(self._file(), self._length(), self._offset())).hexdigest()

    def fallocate(self):
        mode = self.pick.choice([0, KEEP_SIZE, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE])
        fallocate(self._file(), mode, self._offset(), self._length())

    def copy(self):
        return os.copy_file_range(self._file(), self._file(), self._length(), self._offset(), self._offset())

    def map(self):
        file, data, at = self._file(), self.pick.randbytes(self._length()), self._offset()
        size = os.fstat(file).st_size
        if size == 0:
            return "empty"
        at %= size
        with mmap.mmap(file, size) as mapped:
            before = mapped[at:at + len(data)]
            mapped[at:at + len(before)] = data[:len(before)]
        return hashlib.sha1(before).hexdigest()

    def fsync(self):
        os.fsync(self._file())


KINDS = [name for name in vars(Side) if not name.startswith("_")]
WEIGHTS = [{"open": 4, "write": 5, "read": 3, "mkdir": 3, "stat": 4, "fstat": 2, "rename": 3, "unlink": 3,
            "rmdir": 2, "mknod": .5, "symlink": .5, "fsync": .3}.get(kind, 1) for kind in KINDS]


def work(roots, worker, seed):
    """How often each kind of call succeeded, in half of the worker's calls."""
    pick = random.Random(f"{seed} {worker}")
    sides = [Side(root, worker) for root in roots]
    successes, history = Counter(), []
    for number in range(CALLS // 2):
        kind, user, call_seed = pick.choices(KINDS, WEIGHTS)[0], pick.choice(USERS), pick.getrandbits(64)
        results = []
        with as_user(*user, umask=pick.choice([0, 0, 0o022, 0o027])):
            for side in sides:
                side.pick.seed(call_seed)
                side.paths = []
                results.append(outcome(getattr(side, kind)))
        history.append(f"{number}: {kind} {sides[0].paths} as {user}: {results[0]}")
        assert results[0] == results[1], "\n".join([*history[-30:], f"but the pool gave {results[1]}"])
        successes[kind] += not (isinstance(results[0], str) and results[0].startswith("E"))
    for side in sides:
        for descriptor in side.files.values():
            os.close(descriptor)
    return successes


@pytest.mark.root
@pytest.mark.parametrize("options", ["", "writeback"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("TERRACE_SEEDS", 1))))
def test_random_calls_give_the_same_as_on_ext4(make_disks, make_pool, scratch, seed, options):
    (scratch / "still").mkdir()
    native = make_disks([1024])[0].mountpoint
    native.parent.chmod(0o755)
    pool = make_pool(size="256M", hot_size="1M", options=options)
    roots = [native / "top", pool / "top"]
    for root in roots:
        root.mkdir()
        root.chmod(0o777)
    with multiprocessing.get_context("fork").Pool(WORKERS) as workers, churning(pool):
        def run_half(half):
            return workers.starmap(work, [(roots, one, f"{seed}{options}{half}") for one in range(WORKERS)])

        counts = run_half(1)
        halfway = describe(roots[0], moment)
        pool.command("snapshot create", "--name", "halfway")
        counts += run_half(2)
    assert set(sum(counts, Counter())) == set(KINDS), "some kind of call never succeeded"
    assert pool.stats()["counters"]["destages"] > 0

    expected = describe(roots[0], moment)
    cached = describe(roots[1])
    assert describe(roots[1], moment) == expected
    pool.remount(options)
    assert describe(roots[1]) == cached
    pool.command("snapshot mount", "halfway", scratch / "still")
    assert describe(scratch / "still/top", moment) == halfway
    pool.unmount()
    terrace("check", pool.members[0])
