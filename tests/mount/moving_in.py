"""Three ext4 disks that are nine tenths full and an empty one become a pool, through three power cuts."""

import hashlib
import os
import random
import signal
import stat
import subprocess

from harness import KIB, TERRACE, random_bytes, terrace, wait_until


def portrait(*roots, without=("member", "lost+found")):
    """All that an import must keep of the trees under the roots, merged. Reading it moves no atime."""
    found, names = {}, {}
    for root in roots:
        for parent, directories, files in os.walk(root):
            directories[:] = [name for name in directories if parent != str(root) or name not in without]
            for name in directories + files:
                path = os.path.join(parent, name)
                status, content = os.lstat(path), None
                if stat.S_ISREG(status.st_mode):
                    with open(os.open(path, os.O_RDONLY | os.O_NOATIME), "rb") as file:
                        content = hashlib.file_digest(file, "sha1").hexdigest(), status.st_atime_ns
                elif stat.S_ISLNK(status.st_mode):
                    content = os.readlink(path)
                xattrs = {key: os.getxattr(path, key, follow_symlinks=False)
                          for key in os.listxattr(path, follow_symlinks=False)}
                links = names.setdefault((status.st_dev, status.st_ino), set())
                relative = os.path.relpath(path, root)
                links.add(relative)
                found.setdefault(relative, (status.st_mode, status.st_uid, status.st_gid, status.st_rdev,
                                            status.st_mtime_ns, content, xattrs, links))
    return found


def fill_to_nine_tenths(disk, number, size):
    """With films, photos and notes, some of them under a second name."""
    dice = random.Random(number)
    space = os.statvfs(disk.mountpoint)
    noise = random_bytes(size // 24 + KIB, number)
    total = 0
    for count in range(10**6):
        kind, longest = dice.choices([("films", size // 48), ("photos", size // 512), ("notes", 20 * KIB)],
                                     [1, 10, 20])[0]
        length = dice.randrange(longest)
        if os.statvfs(
                disk.mountpoint).f_bfree * space.f_frsize - length < space.f_blocks * space.f_frsize / 10:
            return total
        path = disk.mountpoint / kind / f"set{dice.randrange(6)}" / f"{number}-{count}"
        path.parent.mkdir(parents=True, exist_ok=True)
        start = dice.randrange(len(noise) - length)
        path.write_bytes(noise[start:start + length])
        if count % 9 == 0:
            os.link(path, disk.mountpoint / f"link-{number}-{count}")
        total += length


def move_in(disks, make_pool):
    """Checks the result, and returns what the disks have written over the size of the files."""
    sources = [disk.mountpoint for disk in disks[:3]]
    data = sum(fill_to_nine_tenths(disk, number, disk.size()) for number, disk in enumerate(disks[:3]))
    before = portrait(*sources)
    os.sync()

    def written():
        return sum(disk.bytes_moved()[1] for disk in disks) - at_start

    at_start = sum(disk.bytes_moved()[1] for disk in disks)
    pool = make_pool([disk.member for disk in disks])
    terrace("import", "--move", "--dry-run", *sources, pool.mountpoint)
    for share in (0.2, 0.6, 1.0):
        with subprocess.Popen([TERRACE, "import", "--move", *sources, pool.mountpoint]) as importing:
            wait_until(lambda: written() > share * data or importing.poll() is not None, "progress", 300)
            assert importing.poll() is None
            pool.signal(signal.SIGSTOP)
            for disk in disks:
                disk.fail()
            importing.kill()
            pool.kill()
        for disk in disks:
            disk.unmount()
            disk.mount()
        pool.mount()
    terrace("import", "--move", *sources, pool.mountpoint, timeout=600)
    pool.settle()
    pool.unmount()
    os.sync()
    cost = written() / data
    terrace("check", pool.members[0], timeout=300)
    pool.mount()
    assert portrait(pool.mountpoint) == before and portrait(*sources) == {}
    assert pool.status()["state"] == "healthy"
    return cost
