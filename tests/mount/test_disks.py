"""Disks that leave for good, and unequal protection, on real mounts."""

import itertools
import os

import pytest

from harness import KIB, MIB, fingerprint, move_contents, random_bytes, terrace, write_synced


def add_tiers(pool, top):
    for tier in ["demote", "destage", "mirrored"]:
        (pool / top / tier).mkdir(parents=True)
        for size in [0, 3000, 70 * KIB, 5 * MIB]:
            write_synced(pool / top / tier / str(size), random_bytes(size, len(top) + size))
        if tier != "mirrored":
            pool.tier(tier, f"{top}/{tier}")


def require_to_outlive(pool, count, top=""):
    before = fingerprint(pool / top)
    pool.unmount()
    for lost in itertools.combinations(pool.members, count):
        for member in lost:
            move_contents(member, member.with_suffix(".away"))
        pool.mount("ro")
        assert fingerprint(pool / top) == before, lost
        pool.unmount()
        for member in lost:
            move_contents(member.with_suffix(".away"), member)


@pytest.mark.parametrize("redundancy, grown", [(1, False), (1, True), (2, False), (2, True)])
def test_a_removed_disk_can_be_wiped_and_any_m_more_lost(make_pool, redundancy, grown):
    pool = make_pool(5 if grown else 6, redundancy=redundancy)
    add_tiers(pool, "first")
    if grown:
        pool.members.append(pool.members[0].with_name("added"))
        pool.command("disk add", "--size", "192M", "--allow-same-device", pool.members[-1])
        add_tiers(pool, "second")
    removed = pool.members.pop(0)
    pool.command("disk remove", removed)
    os.rmdir(removed)
    require_to_outlive(pool, redundancy)


def test_a_directory_at_redundancy_2_outlives_any_two_disks(make_pool):
    pool = make_pool(5)
    add_tiers(pool, "ordinary")
    add_tiers(pool, "photos/before")
    terrace("policy", "--redundancy", "2", pool / "photos")
    add_tiers(pool, "photos/after")
    pool.settle()
    assert (pool.where("photos")["redundancy"], pool.where("ordinary")["redundancy"]) == (2, 1)
    require_to_outlive(pool, 2, "photos")
