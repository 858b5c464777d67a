"""Fixtures that make pools and always clean them up, and a time limit on every test."""

import contextlib
import ctypes
import os
import shutil
import signal
import tempfile
import threading
from pathlib import Path

import pytest

import rig
from harness import GIB, Pool, detach, mounts_under, run, terrace

CLONE_NEWNS = 0x20000


def pytest_configure():
    """Root's tests get mounts of their own. Otherwise a test that makes a namespace, running at the same
    time, would copy our disks' mounts into it, and so keep their filesystems from being unmounted."""
    if os.geteuid() == 0 and ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0:
        run("mount", "--make-rprivate", "/")


@pytest.fixture
def scratch():
    """An empty directory, in RAM where there is room, or under $TERRACE_SCRATCH."""
    in_ram = "/dev/shm" if shutil.disk_usage("/dev/shm").free > 2 * GIB else None
    home = Path(tempfile.mkdtemp(prefix="terrace-", dir=os.environ.get("TERRACE_SCRATCH", in_ram))).resolve()
    home.chmod(0o755)
    yield home
    for point in reversed(mounts_under(home)):
        detach(point)
    shutil.rmtree(home)


@pytest.fixture(autouse=True)
def host_state(scratch, monkeypatch):
    """Where the host keeps the hints of this test's pools. Remove it to move them to another host."""
    (scratch / "state").mkdir()
    (scratch / "state").chmod(0o1777)
    monkeypatch.setenv("TERRACE_STATE_DIR", str(scratch / "state"))
    monkeypatch.setenv("TERRACE_RUN_DIR", str(scratch / "sockets"))
    (scratch / "sockets").mkdir()
    (scratch / "sockets").chmod(0o1777)
    return scratch / "state"


@pytest.fixture
def cleanup(scratch):
    """An ExitStack. The fixtures below share it, so that a pool goes before the disks under it."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def make_pool(scratch, cleanup, request):
    """make_pool(4, size="128M") is a mounted Pool of four directories, or of a list of paths.

    `create` holds more words for `terrace create`, and `options` the mount options.
    """
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs /dev/fuse, which this user cannot open: run as root")

    def make(disks=4, size="128M", redundancy=1, hot_size=None, create=(), options="", mount=True):
        home = Path(tempfile.mkdtemp(prefix="pool", dir=scratch))
        home.chmod(0o755)
        members = [home / f"disk{i + 1}" for i in range(disks)] if isinstance(disks, int) else disks
        words = ["--redundancy", redundancy, *create]
        words += ["--size", size] if size else []
        words += ["--hot-size", hot_size] if hot_size else []
        devices = {os.stat(path if os.path.exists(path) else Path(path).parent).st_dev for path in members}
        words += ["--allow-same-device"] if len(devices) < len(members) else []
        terrace("create", *words, *members)
        pool = Pool(members, home / "mnt", home / "log")
        cleanup.callback(pool.destroy)
        request.node.pools.append(pool)
        if mount:
            pool.mount(options)
        return pool

    return make


@pytest.fixture
def pool(make_pool):
    """A mounted pool of four directories of 128 MiB, at redundancy 1."""
    return make_pool()


@pytest.fixture
def make_disks(cleanup):
    """make_disks([256, 256]) is a list of rig.Disk with ext4, of so many MiB. `hdd` is as in rig.disks."""
    if os.geteuid() != 0:
        pytest.skip("needs root, for loop devices")

    def make(sizes_mib, hdd=False):
        disks = cleanup.enter_context(rig.disks(sizes_mib, hdd))
        cleanup.enter_context(rig.formatted(disks))
        return disks

    return make


@pytest.fixture
def make_loop_pool(make_disks, make_pool):
    """make_loop_pool([256, 256, 256]) is a Pool on ext4 loop devices, which are in its `disks`."""
    def make(sizes_mib, hdd=False, size=None, **options):
        disks = make_disks(sizes_mib, hdd)
        pool = make_pool([disk.member for disk in disks], size=size, **options)
        pool.disks = disks
        return pool

    return make


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    item.pools = []
    if item.get_closest_marker("root") and os.geteuid() != 0:
        pytest.skip("needs root")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    marker = item.get_closest_marker("timeout")
    seconds = marker.args[0] if marker else 120

    # No signal ends a call that waits for a daemon, but the daemon's death does.
    def expire():
        for pool in item.pools:
            pool.abort()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)

    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"timed out after {seconds} s"))
    timer = threading.Timer(seconds, expire)
    timer.start()
    yield
    timer.cancel()


def forbid_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    forbid_skip_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    forbid_skip_in_ci(report)
    for pool in getattr(item, "pools", []) if report.failed else []:
        if pool.log.exists():
            report.sections.append((f"log of {pool.mountpoint}", pool.log.read_text()[-4000:]))


def pytest_sessionfinish(session, exitstatus):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if exitstatus == 0 and skipped:
        session.exitstatus = int(os.environ.get("TERRACE_SKIP_STATUS", 0))
