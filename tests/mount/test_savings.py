"""Clones, compression and quotas, on a real mount."""

import errno
import json
import os
import shutil
import subprocess
import sys

import pytest

from harness import KIB, MIB, fingerprint, random_bytes, run, terrace


def shard_bytes(pool):
    pool.settle()
    return sum(path.stat().st_size for member in pool.members for path in member.glob("shards/*/*"))


def quota(path, *options):
    return json.loads(terrace("quota", "--json", *options, path).stdout)


def test_cp_and_restore_share_coded_bytes(pool):
    data = random_bytes(9 * MIB, 1)
    (pool / "original").write_bytes(data)
    pool.tier("demote")
    one = shard_bytes(pool)
    run("cp", pool / "original", pool / "copy")
    pool.command("snapshot create", "--name", "then")
    (pool / "original").unlink()
    terrace("snapshot", "restore", "then", pool / "original")
    pool.command("snapshot delete", "then")
    assert shard_bytes(pool) == one
    assert pool.where("original")["shared_bytes"] == pool.stats()["saved_by_clones_bytes"] == len(data)
    assert shutil.disk_usage(pool.mountpoint).used < 1.01 * len(data)
    run("cp", "--reflink=never", pool / "copy", pool / "own")
    assert pool.where("own")["shared_bytes"] == 0
    with open(pool / "copy", "r+b") as copy:
        copy.write(b"changed")
    pool.remount()
    assert (pool / "original").read_bytes() == data and (pool / "copy").read_bytes() == b"changed" + data[7:]


def test_a_copied_range_replaces_cached_pages_and_clears_setuid(pool):
    (pool / "source").write_bytes(random_bytes(MIB, 1))
    (pool / "target").write_bytes(random_bytes(MIB, 2))
    pool.tier("demote")
    expected = (pool / "target").read_bytes()[:5000] + (pool / "source").read_bytes()[3:]
    (pool / "target").chmod(0o4777)
    program = "import os; assert os.copy_file_range(0, 1, 1 << 40, 3, 5000) == (1 << 20) - 3"
    with open(pool / "source", "rb") as source, open(pool / "target", "r+b") as target:
        user = {"user": 1234} if os.geteuid() == 0 else {}
        subprocess.run([sys.executable, "-c", program], stdin=source, stdout=target, check=True, timeout=60,
                       cwd="/", **user)
    assert (pool / "target").read_bytes() == expected
    pool.remount()
    assert (pool / "target").stat().st_mode & 0o7777 == 0o777


def test_compression_is_a_policy_that_where_and_stats_show(make_pool):
    pool = make_pool(4, create=("--compress", "zstd"))
    shutil.copytree("/usr/include/linux", pool / "headers")
    before = fingerprint(pool.mountpoint)
    pool.tier("demote")
    where = pool.where()
    assert where["policy"]["compress"] == "zstd" and where["compressed_bytes"] == where["bytes"]["coded"]
    assert shard_bytes(pool) < 0.45 * where["compressed_bytes"]
    assert "by compression" in pool.command("stats").stdout and "zstd:" in pool.command("where").stdout
    for wrong in ("zstd:0", "zstd:20", "lz4", "on", ""):
        assert "zstd:1 to zstd:19" in pool.command("policy", "--compress", wrong, status=2).stderr
    pool.remount()
    assert fingerprint(pool.mountpoint) == before
    pool.command("policy", "--compress", "off")
    assert shard_bytes(pool) > where["compressed_bytes"]


def test_a_quota_stops_programs_and_shows_in_df_status_and_metrics(pool):
    home = pool / 'a "home"'
    home.mkdir()
    (home / "old").write_bytes(bytes(100 * KIB))
    assert quota(home)["size_bytes"] is None
    shown = quota(home, "--size", "1M", "--files", "10")
    assert (shown["size_bytes"], shown["used_bytes"]) == (MIB, 100 * KIB)
    assert (shown["files"], shown["used_files"]) == (10, 1)
    assert shutil.disk_usage(home) == (MIB, 100 * KIB, 924 * KIB) and os.statvfs(home).f_ffree == 9
    assert "quota exceeded" in run("dd", "if=/dev/zero", f"of={home}/new", "bs=4k", status=1).stderr
    assert (home / "new").stat().st_size == 924 * KIB
    status = pool.status()
    assert status["state"] == "healthy" and "has reached its quota" in status["findings"][0]["problem"]
    assert f'path="a \\"home\\""}} {MIB}' in pool.command("stats", "--prometheus").stdout
    with pytest.raises(OSError) as refusal:
        (home / "new").rename(pool / "new")
    assert refusal.value.errno == errno.EXDEV
    run("mv", home / "new", pool / "new")
    pool.remount()
    assert [one["used_bytes"] for one in quota(pool.mountpoint)["quotas"]] == [100 * KIB]
    for wrong in (("--size", "big"), ("--files", "-1"), ("--files", "1k")):
        terrace("quota", *wrong, home, status=2)
    assert "only a directory" in terrace("quota", "--size", "1M", pool / "new", status=1).stderr
    assert quota(home, "--size", "none", "--files", "none")["used_bytes"] is None
    (pool / "new").rename(home / "new")
