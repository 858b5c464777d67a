"""Members on other hosts, through sshfs: each host is a failure domain, and one is cut off."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import threading

import pytest

from harness import KIB, MIB, detach, mounts_under, random_bytes, terrace, wait_until, write_synced

SFTP_SERVER = "/usr/lib/openssh/sftp-server"
# Those of docs/operation.md, less the ones that are for ssh itself.
SSHFS_OPTIONS = "reconnect,dir_cache=no"


class Host:
    """An SFTP server on a loopback port, with no ssh in between. It has a process for each connection."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.lock = threading.Lock()
        self.sessions = []
        self.refuses = False
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        with contextlib.suppress(OSError):
            while True:
                with self.listener.accept()[0] as connection, self.lock:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    if not self.refuses:
                        session = subprocess.Popen(SFTP_SERVER, stdin=connection, stdout=connection)
                        self.sessions.append(session)

    def hang(self):
        for session in self.sessions:
            session.send_signal(signal.SIGSTOP)

    def close(self):
        with self.lock:
            self.refuses = True
            while self.sessions:
                self.sessions[-1].kill()
                self.sessions.pop().wait()

    def come_back(self):
        self.refuses = False
        for session in self.sessions:
            session.send_signal(signal.SIGCONT)

    def end(self):
        self.close()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.thread.join()
        self.listener.close()


@pytest.fixture
def hosts(make_pool, scratch, cleanup):
    """Three hosts, each with the mount points of its two disks in `disks`."""
    if not shutil.which("sshfs") or not os.path.exists(SFTP_SERVER):
        pytest.skip("needs sshfs and openssh-sftp-server")
    hosts = []
    for name in "abc":
        hosts.append(host := Host())
        cleanup.callback(host.end)
        host.disks = [scratch / f"{name}{i}" for i in (1, 2)]
        for disk in host.disks:
            remote = disk.with_suffix(".remote")
            remote.mkdir()
            disk.mkdir()
            client = subprocess.Popen(["sshfs", "-f", "-o", f"directport={host.port},{SSHFS_OPTIONS}",
                                       f"127.0.0.1:{remote}", disk], stderr=subprocess.DEVNULL)
            for step in (lambda disk=disk: detach(disk), client.wait, client.kill):
                cleanup.callback(step)
            wait_until(lambda: mounts_under(disk), "sshfs")
    return hosts


@pytest.fixture
def pool(hosts, make_pool, cleanup):
    pool = make_pool([disk for host in hosts for disk in host.disks])
    for name, host in zip("abc", hosts):
        # A daemon cannot end while a call of its own hangs in sshfs.
        cleanup.callback(host.come_back)
        for disk in host.disks:
            pool.command("disk set", "--domain", name, disk)
    return pool


def add_files(pool, files, prefix, tiers=(None,)):
    for tier in tiers:
        for size in (1, 70 * KIB, 3 * MIB):
            name = f"{prefix}-{tier}-{size}"
            files[name] = random_bytes(size, name)
            write_synced(pool / name, files[name])
            if tier:
                pool.tier(tier, name)


def require_files(pool, files):
    assert sorted(os.listdir(pool.mountpoint)) == sorted(files)
    for name, data in files.items():
        with open(pool / name, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == data, name


def troubled_disks(pool):
    status = pool.status()
    return status["fresh"] and [disk["path"] for disk in status["disks"] if disk["note"]]


# "hangs, then closes" is what ssh's ServerAliveInterval makes of a dead network.
@pytest.mark.timeout(240)
@pytest.mark.parametrize("cut", ["closes", "hangs", "hangs, then closes"])
def test_a_host_with_the_catalog_is_cut_off_and_comes_back(hosts, pool, cut):
    files = {}
    add_files(pool, files, "before", ("demote", "destage", None))
    pool.remount()
    status = pool.status()
    assert (status["state"], status["failures_tolerated"]) == ("healthy", 1)
    replicas = [disk for disk in status["disks"] if disk["catalog_replica"]]
    assert len({disk["domain"] for disk in replicas}) == 2
    host = hosts["abc".index(replicas[0]["domain"])]

    host.close() if cut == "closes" else host.hang()
    require_files(pool, files)
    add_files(pool, files, "meanwhile", ("demote", None))
    wait_until(lambda: troubled_disks(pool) == list(map(str, host.disks)), "status to name the host's disks")
    if cut != "closes":
        assert all("slow: no answer" in finding["problem"] for finding in pool.status()["findings"])
    if cut == "hangs, then closes":
        host.close()
    # A disk that only hangs counts as failed after a minute.
    wait_until(lambda: [disk["path"] for disk in pool.status()["disks"] if disk["state"] != "online"]
               == list(map(str, host.disks)), "the host's disks to fail", timeout=90)
    status = pool.status()
    assert status["writable"] and status["damaged_files"] == []
    assert (status["state"], status["failures_tolerated"]) == ("degraded", 0)
    add_files(pool, files, "degraded")
    require_files(pool, files)

    host.come_back()
    wait_until(lambda: troubled_disks(pool) == [], "the host's return")
    add_files(pool, files, "after")
    pool.settle()
    wait_until(lambda: pool.status()["state"] == "healthy", "health")
    assert pool.status()["failures_tolerated"] == 1
    pool.unmount()
    assert terrace("check", pool.members[0]).stdout.endswith("The pool is sound.\n")

    # What was written meanwhile must outlive another host.
    hosts[hosts.index(host) - 1].close()
    pool.mount(members=host.disks)
    require_files(pool, files)
