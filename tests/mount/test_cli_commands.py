"""Each command does what it says, with the JSON keys and exit statuses that scripts rely on."""

import json
import os
import shutil
import subprocess

import pytest

from harness import MIB, TERRACE, random_bytes, terrace, terrace_json, wait_until

DATA = random_bytes(6 * MIB)


def disk_states(pool):
    return [disk["state"] for disk in pool.status()["disks"]]


def slow_scrub(pool):
    """The id of a job that will not end by itself."""
    for i in range(4):
        (pool / f"file{i}").write_bytes(DATA)
        pool.tier("demote")
    pool.command("config", "scrub-rate", "1K")
    job = terrace_json("scrub", "--no-wait", pool.mountpoint)
    assert (job["kind"], job["state"]) == ("scrub", "running")
    return job["id"]


def test_status_of_a_healthy_pool(pool):
    status = terrace_json("status", pool.mountpoint)
    assert [status[key] for key in ("state", "failures_tolerated", "damaged_files", "jobs")] == [
        "healthy", 1, [], []]
    assert [(disk["id"], disk["path"]) for disk in status["disks"]] == [
        (i + 1, str(member)) for i, member in enumerate(pool.members)]
    for disk in status["disks"]:
        assert (disk["state"], disk["capacity_bytes"]) == ("online", 128 * MIB)
        assert 0 < disk["used_bytes"] < 8 * MIB
        assert disk["read_errors"] == disk["write_errors"] == disk["checksum_errors"] == 0


def test_status_exits_with_3_when_degraded_and_4_when_damaged(make_pool):
    pool = make_pool(6)
    (pool / "dir").mkdir()
    (pool / "dir/file").write_bytes(DATA)
    pool.tier("demote")
    spare = [disk["path"] for disk in pool.status()["disks"] if not disk["catalog_replica"]]
    pool.unmount()
    shutil.rmtree(spare[0])
    assert "degraded" in pool.mount().stderr
    status = terrace_json("status", pool.mountpoint, status=3)
    assert (status["state"], status["failures_tolerated"]) == ("degraded", 0)
    assert disk_states(pool).count("missing") == 1
    pool.unmount()
    shutil.rmtree(spare[1])
    pool.mount()
    status = terrace_json("status", pool.mountpoint, status=4)
    assert (status["state"], status["damaged_files"]) == ("damaged", ["dir/file"])
    assert "read-only" in pool.command("jobs wait", status=1).stderr
    pool.unmount()


def test_where_and_stats_follow_a_file_through_the_tiers(make_pool):
    pool = make_pool(hot_size="96M")
    (pool / "file").write_bytes(DATA)
    for move, tier in ((None, "mirrored"), ("destage", "cached"), ("demote", "coded"), ("promote", "cached")):
        if move:
            pool.tier(move, "file")
        expected = {"mirrored": 0, "cached": 0, "coded": 0, tier: len(DATA)}
        where = pool.where("file")
        assert (where["bytes"], where["redundancy"]) == (expected, 1)
        assert len(where["disks"]) >= 2 and set(where["disks"]) <= set(map(str, pool.members))
        tiers = pool.stats()["tiers"]
        assert {name: tiers[name]["bytes"] for name in tiers} == expected
        assert tiers[tier]["objects"] == 1 and tiers[tier]["raw_bytes"] > len(DATA)
    stats = pool.stats()
    assert stats["hot_size_bytes"] == 96 * MIB and stats["hot_used_bytes"] >= len(DATA)
    assert [stats["counters"][key] for key in ("destages", "demotes", "promotions")] == [1, 1, 1]
    assert stats["counters"]["moved_bytes"] >= len(DATA)
    pool.remount()
    assert (pool / "file").read_bytes() == DATA
    counters = pool.stats()["counters"]
    assert counters["hot_reads"] > 0 and counters["cold_reads"] == 0


def test_tier_moves_nothing_if_one_path_is_bad(pool):
    (pool / "file").write_bytes(DATA[:MIB])
    assert "No such file" in terrace("tier", "demote", pool / "file", pool / "absent", status=1).stderr
    assert pool.where()["bytes"]["mirrored"] == MIB


def test_a_job_that_fails_exits_with_1(make_pool):
    pool = make_pool(hot_size="4M")
    (pool / "file").write_bytes(DATA)
    pool.tier("demote")
    assert "do not fit the hot tier" in pool.tier("promote", status=1).stderr
    assert terrace_json("tier", "promote", pool / "file", status=1)["jobs"][0]["state"] == "failed"


def test_jobs_wait_fails_if_a_job_that_it_waited_for_does_not_finish(pool):
    job = slow_scrub(pool)
    command = ["timeout", "60", TERRACE, "jobs", "wait", pool.mountpoint]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as wait:
        try:
            assert wait.stderr.readline().startswith("scrub: ")
        finally:
            terrace("jobs", "cancel", job, pool.mountpoint)
        assert wait.wait(60) == 1
        assert "scrub did not finish" in wait.stderr.read()
    pool.command("jobs wait")


def test_sync_makes_data_outlive_the_daemon(pool):
    (pool / "file").write_bytes(DATA[:100_000])
    pool.sync()
    pool.kill()
    pool.mount()
    assert (pool / "file").read_bytes() == DATA[:100_000]


def test_a_job_is_listed_outlives_a_remount_and_can_be_cancelled(pool):
    job = slow_scrub(pool)
    pool.remount()
    for listing in (pool.status(), terrace_json("jobs", pool.mountpoint)):
        [listed] = listing["jobs"]
        assert (listed["id"], listed["kind"]) == (job, "scrub")
        assert listed["done_bytes"] < listed["total_bytes"]
    terrace("jobs", "cancel", job, pool.mountpoint)
    assert pool.status()["jobs"] == []
    assert f"no job {job}" in terrace("jobs", "cancel", job, pool.mountpoint, status=1).stderr


def test_jobs_wait_returns_once_deleted_space_is_back(pool):
    (pool / "file").write_bytes(DATA)
    pool.tier("demote")
    (pool / "file").unlink()
    wait_until(lambda: pool.stats()["inodes"] == 1, "the kernel to forget the file")
    pool.settle()
    assert [disk["hot_bytes"] + disk["coded_bytes"] for disk in pool.stats()["disks"]] == [0] * 4


def test_scrub_and_rebalance_report_their_end(pool):
    (pool / "file").write_bytes(DATA)
    assert pool.status()["scrubbed_at"] is None
    assert "found no damage" in pool.command("scrub").stdout
    assert pool.status()["scrubbed_at"] > 0
    for words, kind in (([], "rebalance"), (["--restripe"], "restripe")):
        job = terrace_json("rebalance", *words, pool.mountpoint)
        assert (job["kind"], job["state"]) == (kind, "done")


def test_disks_are_added_changed_replaced_and_removed(pool, scratch):
    (pool / "file").write_bytes(DATA)
    pool.tier("demote")
    added = terrace_json("disk", "add", "--size", "64M", "--allow-same-device", pool.mountpoint, "new",
                         cwd=scratch)
    assert (added["disk"], added["state"]) == (5, "done")
    pool.command("disk set", 5, "--size", "96 MiB", "--class", "cold", "--domain", "shelf 2")
    disk = pool.status()["disks"][4]
    assert [disk[key] for key in ("path", "capacity_bytes", "class", "domain")] == [
        str(scratch / "new"), 96 * MIB, "cold", "shelf 2"]
    pool.command("disk replace", f"{pool.members[0]}/", scratch / "newer")
    plan = terrace_json("disk", "remove", "--dry-run", pool.mountpoint, 2)
    assert plan["fits"] and disk_states(pool) == ["online"] * 5
    (scratch / "link").symlink_to(pool.members[1])
    pool.command("disk remove", scratch / "link")
    assert [disk["id"] for disk in pool.status()["disks"]] == [3, 4, 5, 6]
    pool.remount(members=[scratch / "newer"])
    assert (pool / "file").read_bytes() == DATA


def test_a_removal_that_cannot_work_is_refused(make_pool):
    pool = make_pool(2)
    assert "Too few disks" in pool.command("disk remove", 1, "--dry-run", status=1).stdout
    assert "too few disks" in pool.command("disk remove", 1, status=1).stderr
    assert "not a member" in pool.command("disk remove", 9, status=1).stderr
    assert disk_states(pool) == ["online"] * 2


def test_a_policy_is_inherited_applied_and_taken_back(pool):
    (pool / "dir").mkdir()
    (pool / "dir/file").write_bytes(DATA[:MIB])
    terrace("policy", "--redundancy", 2, "--pin", "cold", pool / "dir")
    pool.settle()
    assert terrace_json("policy", pool / "dir/file") == {
        "redundancy": 2, "pin": "cold", "snapshots": "on", "layout": "striped", "compress": "off",
        "inherited": {"redundancy": True, "pin": True, "snapshots": True, "layout": True, "compress": True}}
    assert pool.where("dir")["redundancy"] == 2
    assert terrace_json("policy", "--redundancy", "inherit", pool / "dir") == {
        "redundancy": 1, "pin": "cold", "snapshots": "on", "layout": "striped", "compress": "off",
        "inherited": {"redundancy": True, "pin": False, "snapshots": True, "layout": True, "compress": True}}


def test_settings_are_kept_in_the_pool(pool):
    pool.command("config", "destage-after", "90s")
    pool.command("config", "hot-size", "20 MB")
    pool.remount()
    settings = terrace_json("config", pool.mountpoint)
    assert (settings["destage-after"]["value"], settings["hot-size"]["value"]) == (90_000, 20_000_000)
    assert pool.command("config", "destage-after").stdout == "1m30s\n"
    pool.command("config", "destage-after", "default")
    assert pool.command("config", "destage-after").stdout == "1h\n"


def test_create_takes_hot_disks_a_name_and_lost_and_found(make_pool, scratch):
    (scratch / "a/lost+found").mkdir(parents=True)
    pool = make_pool([scratch / "a", scratch / "b", scratch / "ssd"],
                     create=["--name", "photos", "--hot", scratch / "ssd", "--hot", scratch / "nvme"])
    status = pool.status()
    assert status["name"] == "photos"
    assert [disk["class"] for disk in status["disks"]] == ["any", "any", "hot", "hot"]


@pytest.mark.parametrize("sizes, redundancy, usable, raidz, mirror, levels", [
    ([4, 16, 8, 4, 16, 4], 1, 36, 20, 26, [(6, 5, 20), (3, 2, 8), (2, 1, 8)]),
    ([1, 1, 10], 1, 2, 2, 2, [(3, 2, 2)]),
    ([3, 3, 3, 3], 2, 6, 6, 4, [(4, 2, 6)]),
    ([5], 0, 5, 5, 5, [(1, 1, 5)]),
])
def test_plan_gives_levels_and_comparisons(sizes, redundancy, usable, raidz, mirror, levels):
    tb = 10**12
    plan = terrace_json("plan", "--redundancy", redundancy, *(f"{size}TB" for size in sizes))
    assert [plan[key] for key in ("usable_bytes", "raidz_usable_bytes", "mirror_usable_bytes")] == [
        usable * tb, raidz * tb, mirror * tb]
    heights = [level.pop("ceiling_bytes") - level.pop("floor_bytes") for level in plan["levels"]]
    assert heights == [level["usable_bytes"] // level["data_shards"] for level in plan["levels"]]
    assert plan["levels"] == [{"disks": n, "data_shards": k, "parity_shards": redundancy,
                               "usable_bytes": size * tb} for n, k, size in levels]


@pytest.mark.parametrize("redundancy, odds", [(1, "52,000"), (2, "650 million"), (3, "24 trillion")])
def test_plan_gives_the_odds_of_the_manual(redundancy, odds):
    assert f"1 in {odds}\n" in terrace("plan", "--redundancy", redundancy, *["4TB"] * 4).stdout


def test_json_is_valid_whatever_bytes_a_name_has(make_pool, scratch):
    odd = os.fsdecode(b'caf\xc3\xa9 "\\\n\x1b[31m\xff')
    pool = make_pool([scratch / odd, scratch / "plain"], create=["--name", odd])
    (pool / odd).write_bytes(b"x")
    shown = 'caf\u00e9 "\\\n\x1b[31m\\xff'
    output = pool.command("status", "--json").stdout
    assert output.isascii() and json.loads(output)["name"] == shown
    assert str(scratch / shown) in pool.where(odd)["disks"]
    for command in ("status", "stats", "where"):
        assert "\x1b" not in pool.command(command).stdout
