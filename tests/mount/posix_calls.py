"""System calls that Python lacks, and ways to act as another user and to compare trees."""

import contextlib
import ctypes
import errno
import hashlib
import os
import stat
import struct
import threading

NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE, INSERT_RANGE = 1, 2, 8, 16, 32
ACCESS_ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
AT_FDCWD = -100
ROOT, OWNER, MEMBER, STRANGER = (0, 0), (1001, 2001), (1002, 2002, [2001]), (1003, 2003)

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def rename(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags))


def fallocate(descriptor, mode, offset, length):
    checked(libc.fallocate64(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def handle_of(path):
    """What an NFS server would give its client for the file."""
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
    checked(libc.name_to_handle_at(AT_FDCWD, os.fsencode(path), handle, ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


@contextlib.contextmanager
def closing(descriptor):
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    return closing(os.open(path, flags, mode))


def opened_by_handle(mountpoint, handle):
    with opened(mountpoint, os.O_RDONLY) as mount:
        return closing(checked(libc.open_by_handle_at(mount, handle, os.O_RDONLY)))


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def make_file(path, mode):
    path.write_text("text")
    os.chown(path, *OWNER)
    path.chmod(mode)
    return path


def outcome(call, *arguments, **options):
    """What the call returns, or the name of its errno."""
    try:
        return call(*arguments, **options)
    except OSError as error:
        return errno.errorcode[error.errno].replace("ENOTSUP", "EOPNOTSUPP")


@contextlib.contextmanager
def as_user(uid, gid, groups=(), umask=0o022):
    """Root acts as this user, in the whole process."""
    old_groups, old_umask = os.getgroups(), os.umask(umask)
    os.setgroups(groups)
    os.setegid(gid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(old_groups)
        os.umask(old_umask)


def acl(mode, users=(), groups=()):
    """An ACL as an xattr. The mode's fourth octal digit is the mask; the rest are (id, permissions)."""
    nobody = 0xFFFFFFFF
    entries = [(1, mode >> 6 & 7, nobody), *((2, bits, uid) for uid, bits in users),
               (4, mode >> 3 & 7, nobody), *((8, bits, gid) for gid, bits in groups)]
    entries += [(16, mode >> 9 & 7, nobody)] if users or groups else []
    entries += [(32, mode & 7, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def xattrs_of(path):
    return {name: os.getxattr(path, name, follow_symlinks=False)
            for name in os.listxattr(path, follow_symlinks=False)}


def portable(status):
    """The parts of a stat that are the same on every filesystem, times aside."""
    return (stat.filemode(status.st_mode), status.st_uid, status.st_gid, status.st_nlink, status.st_rdev,
            None if stat.S_ISDIR(status.st_mode) else status.st_size)


def describe(root, time=lambda nanoseconds: nanoseconds):
    """For each name under the root: attributes, mtime, xattrs, contents, and its inode's first name."""
    found, first_names = {}, {}

    def visit(directory):
        for entry in sorted(os.scandir(directory), key=lambda entry: entry.name):
            status = os.lstat(entry.path)
            assert entry.inode() == status.st_ino
            assert entry.is_dir(follow_symlinks=False) == stat.S_ISDIR(status.st_mode)
            name = os.path.relpath(entry.path, root)
            content = os.readlink(entry.path) if entry.is_symlink() else None
            if stat.S_ISREG(status.st_mode):
                with open(entry.path, "rb") as file:
                    content = hashlib.sha1(file.read()).hexdigest()
            found[name] = (portable(status), time(status.st_mtime_ns), xattrs_of(entry.path), content,
                           first_names.setdefault(status.st_ino, name))
            if stat.S_ISDIR(status.st_mode):
                visit(entry.path)

    visit(root)
    return found


@contextlib.contextmanager
def churning(pool):
    """Moves all data from tier to tier, and asks for the status, until the block ends."""
    stop, failures = threading.Event(), []

    def churn():
        try:
            while True:
                for move in ("destage", "demote", "promote"):
                    pool.tier(move, status=(0, 1) if move == "promote" else 0)  # not all may fit
                    assert pool.status()["state"] == "healthy"
                if stop.wait(0.02):
                    return
        except Exception as failure:
            failures.append(failure)

    thread = threading.Thread(target=churn)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    assert not failures
