"""Mounting at boot, ending at shutdown, and telling the admin in between."""

import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from harness import TERRACE, mounts_under, move_contents, run, terrace, wait_until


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
    assert {"terrace.1", "_terrace", "terrace.fish", "alerts.yml", "terrace-sim"} <= names
    units = list(scratch.rglob("terrace*@.*"))
    for unit in units:
        program = "/" / next(scratch.rglob("bin/terrace")).relative_to(scratch)
        unit.write_text(unit.read_text().replace(str(program), str(TERRACE)))
    done = run("systemd-analyze", "verify", "--man=no", *units)
    assert len(units) == 3 and "terrace" not in done.stderr
