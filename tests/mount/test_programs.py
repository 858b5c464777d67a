"""Real programs work on a pool, while its data moves between tiers."""

import os
import shutil
import socket
import stat
import subprocess

import pytest

from harness import KIB, MIB, SOURCE, TERRACE, random_bytes, run, terrace, wait_until
from posix_calls import ACCESS_ACL, DEFAULT_ACL, acl, churning, describe, opened


def program(name):
    path = f"{os.environ['PATH']}:/usr/sbin:{TERRACE.parent}"
    return shutil.which(name, path=path) or pytest.skip(f"needs {name}")


@pytest.fixture
def pool(make_pool):
    """A pool with a tiny hot tier, which must be sound at the end."""
    pool = make_pool(size="256M", hot_size="2M")
    yield pool
    pool.unmount()
    terrace("check", pool.members[0])


@pytest.fixture
def native(make_disks):
    return make_disks([256])[0].mountpoint


@pytest.fixture
def tree(native):
    """A tree on ext4 with one of everything."""
    top = native / "tree"
    (top / "shared").mkdir(parents=True)
    os.setxattr(top / "shared", DEFAULT_ACL, acl(0o7750, groups=[(2001, 7)]))
    (top / "shared").chmod(0o3770)
    (top / "shared/inner").mkdir()
    for i, name in enumerate(["empty", "shared/inner/\udcff\n'", "shared/file", "large"]):
        (top / name).write_bytes(random_bytes(i**7 * KIB, i))
        os.chown(top / name, 1000 + i, 2000 + i)
        for namespace in ("user", "trusted", "security"):
            os.setxattr(top / name, f"{namespace}.note", random_bytes(20 * i + 1, i))
        os.utime(top / name, ns=(0, i * 10**18 + 123456789))
    os.setxattr(top / "large", ACCESS_ACL, acl(0o5740, users=[(1001, 5)]))
    (top / "large").chmod(0o4750)
    os.link(top / "large", top / "shared/link")
    (top / "symlink").symlink_to("shared/absent")
    os.mkfifo(top / "fifo")
    os.mknod(top / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    with opened(top / "sparse") as file:
        os.pwrite(file, b"end", 20 * MIB)
    return top


def test_git_clones_collects_and_checks(pool, scratch):
    def git(directory, *words):
        return run(program("git"), "-C", directory, "-c", "user.name=test", "-c", "user.email=test@localhost",
                   *words, env={**os.environ, "GIT_CONFIG_GLOBAL": os.devnull}).stdout

    def contents(directory):
        return {path.name: path.read_bytes() for path in directory.iterdir()}

    origin = shutil.copytree(SOURCE / "fs", scratch / "origin")
    git(origin, "init")
    git(origin, "add", ".")
    git(origin, "commit", "-m", "First")
    with churning(pool):
        git(pool.mountpoint, "clone", origin, "clone")
        git(pool / "clone", "mv", "tree", "moved")
        (pool / "clone/new").write_bytes(random_bytes(MIB))
        git(pool / "clone", "add", ".")
        git(pool / "clone", "commit", "-m", "Second")
        git(pool / "clone", "gc", "--prune=now")
    pool.remount()
    assert git(pool / "clone", "diff-files") == ""  # it trusts times and inode numbers
    assert git(pool / "clone", "fsck", "--full", "--strict") == ""
    git(pool / "clone", "checkout", "HEAD~")
    assert contents(pool / "clone/tree") == contents(origin / "tree")


def test_a_second_rsync_finds_no_difference_and_a_copy_back_is_the_same(tree, native, pool):
    rsync = [program("rsync"), "-aHAXS", "--numeric-ids", "--modify-window=-1", "--itemize-changes"]
    with churning(pool):
        assert "shared/file" in run(*rsync, tree, pool.mountpoint).stdout
    terrace("policy", "--redundancy", 2, pool / "tree/shared")
    pool.remount()
    assert run(*rsync, "--checksum", tree, pool.mountpoint).stdout == ""
    run(*rsync, pool / "tree", native / "back")
    assert describe(pool / "tree") == describe(native / "back/tree") == describe(tree)


def test_tar_unpacks_and_packs_the_same_tree(tree, native, pool):
    tar = [program("tar"), "--format=posix", "--sparse", "--acls", "--xattrs", "--xattrs-include=*",
           "--numeric-owner", "-f", pool / "archive"]
    run(*tar, "-C", native, "-c", "tree")
    with churning(pool):
        run(*tar, "-C", pool.mountpoint, "-x")
        run(*tar, "-C", pool.mountpoint, "-c", "tree")
    (native / "back").mkdir()
    run(*tar, "-C", native / "back", "-x")
    assert describe(pool / "tree") == describe(native / "back/tree") == describe(tree)
    assert (pool / "tree/sparse").stat().st_blocks * 512 < MIB


def test_fio_verifies_what_it_wrote(pool, scratch):
    fio = [program("fio"), f"--directory={pool.mountpoint}", "--size=10m", "--verify=crc32c", "--randseed=1",
           "--rw=randwrite", "--bsrange=4k-128k", "--verify_fatal=1"]
    jobs = ["--name=cached", "--fsync=32", "--name=mapped", "--ioengine=mmap",
            "--name=direct", "--ioengine=libaio", "--direct=1", "--iodepth=8",
            "--name=stream", "--rw=write", "--bsrange=1m-1m"]
    with churning(pool):
        run(*fio, *jobs, cwd=scratch)
    pool.remount()
    assert run(*fio, "--verify_only", *jobs, cwd=scratch).stdout.count("read: IOPS") == 4


# Those of its filesystem class that work in the given directory, and on nothing else.
STRESSORS = """access chdir chmod chown copy-file dentry dir dirdeep dirmany dnotify fallocate fcntl filename
    flock fpunch fsize hdd inotify lease link locka lockf lockofd rename symlink touch utime xattr""".split()


def test_stress_ng_finds_no_fault(pool):
    words = [word for name in STRESSORS for word in (f"--{name}", 1)]
    sizes = ["--copy-file-bytes=128M", "--fallocate-bytes=8M", "--hdd-bytes=8M", "--chdir-dirs=64",
             "--dir-dirs=256", "--dentries=256", "--dirdeep-inodes=256"]
    done = run(program("stress-ng"), "--verify", "--timeout=3", "--temp-path", pool.mountpoint, *words,
               *sizes, cwd=pool.mountpoint, timeout=100)
    assert "fail:" not in done.stdout + done.stderr, done.stdout + done.stderr


def test_a_c_project_builds_runs_and_rebuilds_only_what_changed(pool):
    for i in range(6):
        (pool / f"part{i}.c").write_text(f"int part{i}(void) {{ return {i}; }}\n")
    (pool / "main.c").write_text("".join(f"int part{i}(void);\n" for i in range(6))
                                 + "int main(void) { return "
                                 + " + ".join(f"part{i}()" for i in range(6)) + "; }\n")
    (pool / "Makefile").write_text(f"CC = {program('cc')}\nmain: main.o parts.a\nparts.a: "
                                   + " ".join(f"part{i}.o" for i in range(6)) + "\n\tar rcs $@ $^\n")
    make = [program("make"), "-j3", "-C", pool.mountpoint]
    with churning(pool):
        run(*make)
    pool.remount()
    run(pool / "main", status=15)
    run(*make, "--question")
    (pool / "part0.c").write_text("int part0(void) { return 20; }\n")
    assert run(*make).stdout.count(" -c ") == 1
    run(pool / "main", status=35)


SAMBA_SETTINGS = """
[global]
interfaces = 127.0.0.1
bind interfaces only = yes
smb ports = {port}
disable netbios = yes
load printers = no
map to guest = bad user
log file = {home}/log
{directories}
[pool]
path = {share}
vfs objects = shadow_copy2
guest ok = yes
read only = no
"""


def smbd_with_its_module(home):
    """The words that run smbd. If tests/run.sh has unpacked shadow_copy2, they put it where smbd looks."""
    unpacked = TERRACE.parent / "shadow_copy2.so"
    if not unpacked.exists():
        return [program("smbd")]
    (home / "modules/vfs").mkdir(parents=True)
    shutil.copy(unpacked, home / "modules/vfs")
    usual = run(program("smbd"), "--build-options").stdout.split("MODULESDIR:")[1].split()[0]
    script = 'mount -t overlay -o "lowerdir=$1:$2" none "$2" && shift 2 && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, "sh", home / "modules", usual, program("smbd")]


@pytest.mark.root
def test_samba_serves_a_pool(pool, scratch):
    home = scratch / "samba"
    home.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    kinds = ["private dir", "lock directory", "state directory", "cache directory", "pid directory",
             "ncalrpc dir"]
    (home / "smb.conf").write_text(SAMBA_SETTINGS.format(
        port=port, home=home, share=pool.mountpoint,
        directories="\n".join(f"{kind} = {home}" for kind in kinds)))
    (home / "film").write_bytes(random_bytes(9 * MIB))
    pool.mountpoint.chmod(0o777)

    def client(commands, status=0):
        return run(program("smbclient"), "//127.0.0.1/pool", "-p", port, "-N", "-s", home / "smb.conf",
                   "-c", commands, cwd=home, status=status)

    # In a PID namespace, so that its children end with it.
    with subprocess.Popen(["unshare", "--pid", "--kill-child", *smbd_with_its_module(home), "--foreground",
                           "-s", home / "smb.conf", "-l", home], stdin=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: client("ls", status=None).returncode == 0, "smbd")
            client("mkdir films; put film films/draft; rename films/draft films/caf\u00e9; put film spare; "
                   "setmode films/caf\u00e9 +h; del spare")
            pool.tier("demote")
            assert "attributes: HA" in client("get FILMS/caf\u00e9 back; allinfo films/caf\u00e9").stdout
            client("put smb.conf films/note")
            stamp = pool.command("snapshot create").stdout.strip()
            client("put film films/note")
            assert stamp in client("allinfo films/note").stdout
            client(f"del films/note; get {stamp}/films/note previous")
        finally:
            server.kill()
    assert (home / "back").read_bytes() == (pool / "films/caf\u00e9").read_bytes() == random_bytes(9 * MIB)
    assert (home / "previous").read_bytes() == (home / "smb.conf").read_bytes()
    assert os.listdir(pool.mountpoint) == ["films"]
    wait_until(lambda: run("fuser", "-sm", pool.mountpoint, status=None).returncode == 1, "smbd's end")
