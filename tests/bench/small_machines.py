#!/usr/bin/python3
"""Measure what Terrace asks of its machine: an open web page, little memory, and moving in on full disks.

    small_machines.py [page] [memory] [moving_in]

Needs root, a cgroup controller for memory, 12 GiB of RAM, and 8 GiB under /var/tmp.
"""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))
import rig  # noqa: E402
from browser import chromium  # noqa: E402
from figures import mounted, on_ext4, write_large  # noqa: E402
from harness import MIB, TERRACE, run, terrace, wait_until  # noqa: E402
from moving_in import move_in  # noqa: E402
from web_client import serving  # noqa: E402


def share_of_a_core(pid, seconds=30):
    def ticks():
        return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]))

    before = ticks()
    time.sleep(seconds)
    return (ticks() - before) / os.sysconf("SC_CLK_TCK") / seconds


def page():
    with on_ext4([8192] * 6) as pool:
        pool.unmount()
        run(TERRACE.with_name("inflate-catalog"), pool.members[0], "files", 2_000_000, timeout=3600)
        pool.mount()
        for number in range(100):
            (pool / "diary").write_text(str(number))
            pool.command("snapshot create", "--name", number)
        pool.settle(600)
        time.sleep(15)  # the replicas are compared after a mount
        yield "the daemon alone, % of a core", 100 * share_of_a_core(pool.pid)
        with serving(pool.mountpoint) as site, chromium() as browser:
            browser.open(f"{site.url}#token={site.token}")
            browser.await_text("#browser", "Browse")
            yield "with the page open", 100 * share_of_a_core(pool.pid)
            began = time.monotonic()
            browser.find("#browser button").click()
            wait_until(lambda: "Counting" not in (text := browser.text("#browser")) and "Name" in text,
                       timeout=900)
            yield "seconds to count the whole tree, once someone asks", time.monotonic() - began


@contextlib.contextmanager
def memory_limit(size):
    """Yields a new cgroup's list of processes."""
    old = Path("/sys/fs/cgroup/memory")
    group = (old if old.is_dir() else old.parent) / f"terrace-bench-{os.getpid()}"
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if old.is_dir() else "memory.max")).write_text(str(size))
        yield group / "cgroup.procs"
    finally:
        group.rmdir()


def mixed_load(pool, spare):
    """Streams, random reads and writes, and trees of small files, while data moves and a disk is replaced."""
    fio = ["fio", f"--directory={pool.mountpoint}", "--time_based", "--runtime=45", "--fallocate=none",
           "--name=writer", "--rw=write", "--bs=1M", "--size=600M", "--numjobs=2",
           "--name=reader", "--filename=film", "--rw=read", "--bs=1M", "--direct=1", "--numjobs=4",
           "--name=database", "--rw=randrw", "--bs=4k", "--size=200M", "--fsync=50", "--numjobs=2",
           "--name=mapper", "--ioengine=mmap", "--rw=write", "--bs=1M", "--size=100M"]
    with subprocess.Popen(fio, stdout=subprocess.DEVNULL) as load:
        run("cp", "-a", "/usr/include", pool / "packed", timeout=600)
        pool.command("snapshot create")
        pool.tier("demote", timeout=600)
        pool.command("disk replace", 2, spare, timeout=600)
        pool.command("scrub", timeout=600)
    assert load.returncode == 0
    run("diff", "-r", "--no-dereference", "/usr/include", pool / "packed/include", timeout=600)


def memory():
    with (memory_limit(128 * MIB) as processes, rig.disks([4096] * 7, parent="/var/tmp") as blank,
          rig.formatted(blank) as members, mounted(members[:6]) as pool):
        pool.command("config", "memory", "128M")
        (pool / "packed").mkdir()
        terrace("policy", "--compress", "zstd", pool / "packed")
        write_large(pool / "film", 600 * MIB)
        pool.unmount()
        run("sh", "-c", 'echo $$ >"$0" && exec "$@"', processes,
            TERRACE, "mount", pool.members[0], pool.mountpoint)
        pool.adopt()
        mixed_load(pool, members[6])
        assert pool.status()["state"] == "healthy"
        yield "peak memory under a limit of 128 MiB", pool.peak_memory() / MIB
        pool.unmount()


def moving_in():
    for layout in ("striped", "whole"):
        with rig.disks([2048] * 4) as disks, rig.formatted(disks), contextlib.ExitStack() as stack:
            yield f"written / imported, {layout}", move_in(
                disks, lambda members: stack.enter_context(mounted(members, "--layout", layout)))


BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (page, memory, moving_in)}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        for what, figure in BENCHMARKS[name]():
            print(f"{what:60}{figure:8.2f}", flush=True)
