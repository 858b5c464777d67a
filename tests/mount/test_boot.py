"""Mounting at boot, ending at shutdown, and telling the admin in between."""

import itertools
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from harness import MIB, TERRACE, mounts_under, move_contents, random_bytes, run, terrace, wait_until


def mount_as_fstab_does(pool, options, **more):
    """These are the words that mount.fuse3 passes."""
    done = terrace(pool.members[0], pool.mountpoint, "-o", f"rw,log={pool.log},{options},dev,suid", **more)
    if done.returncode == 0:
        pool.adopt()
    return done


@pytest.mark.root
def test_a_line_of_fstab_mounts_once(make_pool, scratch):
    pool = make_pool(mount=False)
    options = f"defaults,nofail,noatime,lazytime,allow_other,x-systemd.after=a.mount,log={pool.log}"
    (scratch / "fstab").write_text(f"{pool.members[0]} {pool.mountpoint} fuse.terrace {options} 0 0\n")
    # mount(8) looks only in the system's directories, so the program goes into a private view of one.
    script = """mount -t tmpfs none /usr/local/sbin; ln -s "$1" /usr/local/sbin/terrace
        trap '"$1" unmount "$3"' EXIT
        mount -a -T "$2"; mount -a -T "$2"; echo kept >"$3/file"; findmnt -no FSTYPE,OPTIONS "$3"
        umount "$3"; mount -t fuse.terrace -o ro "$4" "$3"; ! touch "$3/new" && cat "$3/file" """
    lines = run("unshare", "-m", "sh", "-ec", script, "sh", TERRACE, scratch / "fstab", pool.mountpoint,
                pool.members[1]).stdout.splitlines()
    assert len(lines) == 2 and lines[0].startswith("fuse.terrace rw,noatime") and lines[1] == "kept"


@pytest.mark.parametrize("late", [0, 2])
def test_a_member_that_appears_late_is_waited_for(make_pool, scratch, late):
    pool = make_pool(mount=False)
    away = pool.members[late].rename(scratch / "away")
    arrival = threading.Timer(5 if late else 2, away.rename, [pool.members[late]])
    arrival.start()
    assert "waiting up to 30s" in mount_as_fstab_does(pool, "nofail").stderr
    arrival.join()
    assert pool.status()["state"] == "healthy"


def test_the_wait_for_a_member_that_never_appears_ends(make_pool, scratch):
    pool = make_pool(3, mount=False)
    pool.members[2].rename(scratch / "away")
    assert "degraded" in mount_as_fstab_does(pool, "member-wait=1s", timeout=25).stderr
    (pool / "file").write_text("usable")
    pool.unmount()
    pool.members[1].rename(scratch / "away too")
    assert "-o degraded" in mount_as_fstab_does(pool, "member-wait=1s", status=1, timeout=25).stderr
    assert not pool.mounted


def test_a_dead_mount_is_explained_and_cleared(pool):
    pool.kill(clear=False)
    assert "has died" in pool.command("status", status=1).stderr
    assert "cleared the dead mount" in pool.mount().stderr
    assert mounts_under(pool.mountpoint) == [pool.mountpoint]
    pool.kill(clear=False)
    pool.unmount()
    assert not pool.mounted


@pytest.mark.parametrize("how", ["SIGTERM", "umount"])
def test_an_end_without_the_unmount_command_loses_nothing(pool, how):
    (pool / "file").write_text("not synced")
    if how == "umount":
        run("fusermount3", "-u", pool.mountpoint)
    else:
        pool.signal(signal.SIGTERM)
        assert pool.daemon_has_gone(30) and not pool.mounted
    pool.mount()
    assert (pool / "file").read_text() == "not synced"


@pytest.mark.parametrize("options", ["", "writeback"])
@pytest.mark.parametrize("how", ["SIGTERM", "sync"])
def test_what_the_kernel_still_holds_of_open_files_is_kept(make_pool, options, how):
    pool = make_pool(options=options)
    data = random_bytes(24 * MIB)
    # In another process: one that we start would close our descriptors, and so send their pages.
    program = """if True:
        import mmap, os, sys
        data = sys.stdin.buffer.read(24 << 20)
        mapped, written = (os.open(name, os.O_RDWR | os.O_CREAT) for name in ("mapped", "written"))
        os.ftruncate(mapped, len(data))
        mapping = mmap.mmap(mapped, 0)
        mapping[:] = data
        os.write(written, data)
        print(flush=True)
        sys.stdin.read()"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=pool.mountpoint, stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as writer:
        writer.stdin.write(data)
        writer.stdin.flush()
        assert writer.stdout.readline() == b"\n"
        if how == "sync":
            pool.command("sync")
            pool.kill()
        else:
            pool.signal(signal.SIGTERM)
            assert pool.daemon_has_gone(30)
    pool.mount()
    assert [(pool / name).read_bytes() == data for name in ("mapped", "written")] == [True, True]


def test_under_nohup_a_hang_up_does_not_unmount(make_pool):
    pool = make_pool(mount=False)
    daemon = subprocess.Popen(["nohup", TERRACE, "mount", "-f", pool.members[0], pool.mountpoint],
                              stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert b"is mounted on" in daemon.stderr.readline()
    pool.adopt()
    pool.signal(signal.SIGHUP)
    assert not pool.daemon_has_gone(1) and pool.mounted
    pool.signal(signal.SIGTERM)
    daemon.communicate(timeout=30)
    assert daemon.returncode == 0


def test_in_the_foreground_it_logs_to_stderr_and_exits_with_0(make_pool):
    pool = make_pool(mount=False)
    daemon = subprocess.Popen([TERRACE, "mount", "-f", pool.members[0], pool.mountpoint],
                              stderr=subprocess.PIPE, text=True)
    assert "is mounted on" in daemon.stderr.readline()
    pool.adopt()
    pool.unmount()
    assert "is unmounted" in daemon.communicate(timeout=30)[1] and daemon.returncode == 0


def test_a_pool_that_lost_too_many_disks_can_be_unmounted(pool, scratch):
    (pool / "file").write_text("synced")
    pool.sync()
    for member in pool.members[:2]:
        move_contents(member, scratch / member.name)
    wait_until(lambda: not pool.status()["writable"], "the pool to turn read-only")
    pool.unmount()
    assert pool.daemon_has_gone() and not pool.mounted


def test_changes_that_no_disk_can_take_are_given_up_only_by_force(pool, scratch):
    (pool / "file").write_text("synced")
    pool.sync()
    with open(pool / "late", "wb", buffering=0) as file, pytest.raises(OSError):
        for count in itertools.count():
            file.write(b"x")
            for member in pool.members[:3] if count == 100 else []:
                move_contents(member, scratch / member.name)
    assert "--force" in pool.command("unmount", status=1).stderr and pool.mounted
    assert "given up" in pool.command("unmount", "--force").stderr
    assert pool.daemon_has_gone() and not pool.mounted
    for member in pool.members[:3]:
        move_contents(scratch / member.name, member)
    terrace("check", pool.members[0])
    pool.mount()
    assert (pool / "file").read_text() == "synced"


@pytest.mark.root
def test_the_daemon_logs_to_syslog_with_priorities(make_pool, scratch):
    pool = make_pool(mount=False, create=["--name", "%s%n"])
    pool.members[3].rename(scratch / "away")
    devices = scratch / "dev"
    devices.mkdir()
    # A private /dev, whose log socket is ours. It has the old /dev/shm, where the pool may be.
    script = """cd "$1"; shift; mkdir shm; touch null fuse
        for name in shm null fuse; do mount --bind /dev/$name $name; done; mount --rbind . /dev
        "$1" mount "$2" "$3"; "$1" unmount "$3" """
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as log:
        log.bind(str(devices / "log"))
        log.settimeout(30)
        run("unshare", "-m", "sh", "-ec", script, "sh", devices, TERRACE, pool.members[0], pool.mountpoint)
        heard = ""
        while "is unmounted" not in heard:
            heard += log.recv(4096).decode() + "\n"
    # 28 and 30 are the facility daemon, at warning and at info.
    assert re.search(r"^<28>.* terrace\[\d+\]: disk 4 .* is away", heard, re.MULTILINE), heard
    assert re.search(r"^<30>.* terrace\[\d+\]: the pool '%s%n' is mounted on", heard, re.MULTILINE), heard


@pytest.mark.root
def test_root_raises_the_kernels_read_ahead(pool):
    device = os.stat(pool.mountpoint).st_dev
    assert Path(f"/sys/class/bdi/0:{os.minor(device)}/read_ahead_kb").read_text() == "4096\n"


def test_status_answers_while_a_sync_waits_for_frozen_disks(make_loop_pool):
    pool = make_loop_pool([128, 128])
    try:
        for disk in pool.disks:
            run("fsfreeze", "--freeze", disk.mountpoint)
        (pool / "file").write_text("waits")
        syncing = subprocess.Popen([TERRACE, "sync", pool.mountpoint])
        wait_until(lambda: "slow" in pool.command("status", status=(0, 3), timeout=10).stdout, "a notice")
        assert syncing.poll() is None
    finally:
        for disk in pool.disks:
            run("fsfreeze", "--unfreeze", disk.mountpoint, status=None)
    assert syncing.wait(30) == 0


@pytest.mark.root
def test_unmount_names_a_bind_mount_that_keeps_the_pool(pool, scratch):
    (scratch / "bound").mkdir()
    run("mount", "--bind", pool.mountpoint, scratch / "bound")
    assert f"still mounted on '{scratch}/bound'" in pool.command("unmount", status=1).stderr
    terrace("unmount", scratch / "bound")
    assert pool.daemon_has_gone()


def test_the_hook_hears_each_change_as_plain_text(make_pool, scratch):
    hook, heard = scratch / "my hook; $x", scratch / "heard"
    hook.write_text('#!/bin/sh\necho "$TERRACE_POOL|$TERRACE_PREVIOUS_STATE|$TERRACE_STATE|$TERRACE_DISKS"'
                    f" >>{heard}\n")
    hook.chmod(0o755)
    heard.touch()
    pool = make_pool(create=["--name", "$(id) 'x"], options=f"on-health-change={hook}")
    move_contents(pool.members[3], scratch / "away")
    assert wait_until(heard.read_text) == f"$(id) 'x|healthy|degraded|4 missing {pool.members[3]}\n"
    move_contents(scratch / "away", pool.members[3])
    wait_until(lambda: "|degraded|healthy|" in heard.read_text(), "the hook's second call")


def test_an_installation_has_units_that_systemd_accepts(scratch):
    run("cmake", "--install", TERRACE.parents[1], env={"DESTDIR": scratch, "PATH": "/usr/bin:/bin"})
    names = {path.name for path in scratch.rglob("*")}
    assert {"terrace.1", "_terrace", "terrace.fish", "alerts.yml", "ntfy.sh", "terrace-sim"} <= names
    for helper in ("umount.fuse.terrace", "umount.fuseblk.terrace", "mount.fuseblk.terrace"):
        assert (scratch / os.readlink(scratch / "sbin" / helper)[1:]).is_file() and f"{helper}.8" in names
    units = list(scratch.rglob("terrace*@.*"))
    for unit in units:
        program = "/" / next(scratch.rglob("bin/terrace")).relative_to(scratch)
        unit.write_text(unit.read_text().replace(str(program), str(TERRACE)))
    # Where systemd has never run, only root could make its directory.
    scope = "--system" if os.geteuid() == 0 or os.path.exists("/run/systemd") else "--user"
    done = run("systemd-analyze", scope, "verify", "--man=no", *units,
               env={**os.environ, "XDG_RUNTIME_DIR": str(scratch)})
    assert len(units) == 4 and "terrace" not in done.stderr
