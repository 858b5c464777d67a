"""A real block device that stops answering."""

import contextlib
import os
import random
import signal
from pathlib import Path

from harness import KIB, MIB, random_bytes, terrace, wait_until, write_synced


@contextlib.contextmanager
def frozen(disk):
    """Stop the slowdisk process under the disk."""
    image = Path("/sys/block", Path(disk.device).name, "loop/backing_file").read_bytes().strip()
    servers = []
    for words in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if words.read_bytes().split(b"\0")[1:2] == [image]:
                servers.append(int(words.parent.name))
    assert len(servers) == 1
    os.kill(servers[0], signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(servers[0], signal.SIGCONT)


def test_small_reads_go_on_when_a_quick_disk_hangs(make_loop_pool):
    """The thread that serves such a read makes it itself, and must still be able to give it up."""
    pool = make_loop_pool([128] * 3, hdd=["5000,0"] * 3)
    data = random_bytes(8 * MIB)
    write_synced(pool / "file", data)
    pool.tier("demote")
    pool.command("policy", "--pin", "cold")
    pool.remount()
    pool.settle()
    offsets = random.Random(1).sample(range(0, len(data), 4 * KIB), 1200)
    with open(pool / "file", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)

        def read(some):
            for offset in some:
                assert os.pread(file.fileno(), 4 * KIB, offset) == data[offset:offset + 4 * KIB]

        read(offsets[:800])
        with frozen(pool.disks[2]):
            read(offsets[800:1000])
        read(offsets[1000:])
    wait_until(lambda: pool.status()["state"] == "healthy")
    pool.unmount()
    terrace("check", pool.members[0])
