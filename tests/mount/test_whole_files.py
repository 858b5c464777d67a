"""The layout `whole` and sleeping disks, through the commands and on real mounts."""

import re
import time

import rig
from harness import KIB, MIB, fingerprint, move_contents, random_bytes, run, terrace, terrace_json, wait_until


def add_films(pool, count):
    for number in range(count):
        (pool / f"film {number}").mkdir()
        (pool / f"film {number}/reel").write_bytes(random_bytes(MIB + number * 10 * KIB, number))
    pool.tier("demote")
    pool.settle()


def test_a_layout_is_inherited_shown_and_followed(pool):
    add_films(pool, 2)
    assert pool.where()["homes"] == [] and pool.stats()["whole_bytes"] == 0
    assert "layout: whole (set here)" in terrace("policy", "--layout", "whole", pool / "film 0").stdout
    policy = terrace_json("policy", pool / "film 0/reel")
    assert policy["layout"] == "whole" and policy["inherited"]["layout"]
    pool.settle()
    where = pool.where("film 0/reel")
    assert len(where["homes"]) == 1 and len(where["disks"]) == 2 and where["policy"]["layout"] == "whole"
    assert f"{where['homes'][0]} (home)" in terrace("where", pool / "film 0/reel").stdout
    assert pool.stats()["whole_bytes"] == MIB
    assert "'whole'" in terrace("policy", "--layout", "hole", pool / "film 0", status=2).stderr


def test_past_the_redundancy_the_other_films_are_whole(make_pool, scratch):
    pool = make_pool(5, create=("--layout", "whole"))
    add_films(pool, 24)
    homes = {number: pool.where(f"film {number}")["homes"] for number in range(24)}
    before = fingerprint(pool.mountpoint)
    pool.unmount()
    terrace("check", pool.members[0])
    lost = [str(member) for member in pool.members[2:]]
    for member in pool.members[2:]:
        move_contents(member, scratch / member.name)
    pool.mount("degraded")
    listed = re.findall(r"film (\d+)/: 1 file", pool.command("status", status=4).stdout)
    assert set(map(int, listed)) == {number for number, home in homes.items() if home[0] in lost}
    pool.unmount()
    move_contents(pool.members[1], scratch / "second")
    terrace("export", pool.members[0], scratch / "out", status=1)
    found = {name: value for name, value in fingerprint(scratch / "out").items() if "/" in name}
    own = [f"film {number}/reel" for number, home in homes.items() if home == [str(pool.members[0])]]
    assert own and found == {name: before[name] for name in own}


def test_work_hours_are_checked_and_kept(pool):
    assert pool.command("config", "work-hours").stdout == "always\n"
    assert "02:00-06:00" in pool.command("config", "work-hours", "2-6", status=2).stderr
    assert "1s" in pool.command("config", "sleep-after", "0", status=2).stderr
    pool.command("config", "work-hours", "23:00-5:30")
    pool.remount()
    assert pool.command("config", "work-hours").stdout == "23:00-05:30\n"


def test_only_the_home_of_a_film_is_woken_and_its_start_is_no_fault(make_disks, make_pool):
    disks = make_disks([128] * 4, [None] + ["400,1,0,2,4"] * 3)
    pool = make_pool([disk.member for disk in disks], size=None,
                     create=("--layout", "whole", "--hot", disks[0].member))
    pool.command("config", "sleep-after", "1s")
    add_films(pool, 2)
    home = pool.where("film 1")["homes"][0]
    wait_until(lambda: all(disk["idle_seconds"] >= 2 for disk in pool.stats()["disks"]), "the pool to rest")
    for disk in disks:
        run("sync", "-f", disk.mountpoint)  # or ext4 would write out its own changes later
    time.sleep(2)
    before = [disk.wakings() for disk in disks[1:]]
    rig.drop_caches()
    run("ls", "-lR", pool.mountpoint)
    run("df", pool.mountpoint)
    assert pool.status()["state"] == "healthy" and pool.where()
    time.sleep(1)
    assert [disk.wakings() for disk in disks[1:]] == before
    run("md5sum", pool / "film 1/reel")
    assert [disk.wakings() - count for disk, count in zip(disks[1:], before)] == [
        str(disk.member) == home for disk in disks[1:]]
    load = next(disk for disk in pool.stats()["disks"] if disk["path"] == home)
    assert load["woken_by"] == {"path": "film 1/reel", "program": "md5sum", "job": None}
    assert "md5sum, for film 1/reel" in pool.command("stats").stdout
    assert pool.status()["findings"] == []
