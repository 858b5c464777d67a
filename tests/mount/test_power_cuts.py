"""Real power cuts under a real mount, on ext4 loop devices."""

import itertools
import os
import random
import signal
import threading

import pytest

from harness import KIB, MIB, random_bytes, terrace, wait_until, write_synced


class Writer(threading.Thread):
    """Writes files, and replaces one by rename, until the mount dies. Notes what fsync acknowledged."""

    def __init__(self, directory, seed):
        super().__init__()
        self.directory = directory
        self.seed = seed
        self.acknowledged = {}
        self.replacements = 0
        directory.mkdir()

    def replacement(self, number):
        return random_bytes(30 * KIB, self.seed + number)

    def run(self):
        sizes = random.Random(self.seed)
        try:
            for number in range(150):
                size = sizes.choice([1, 5 * KIB, 70 * KIB, 900 * KIB]) + sizes.randrange(KIB)
                write_synced(self.directory / str(number), random_bytes(size, self.seed + number))
                self.acknowledged[number] = size
                (self.directory / "draft").write_bytes(self.replacement(number))
                os.rename(self.directory / "draft", self.directory / "replaced")
                self.replacements += 1
        except OSError:
            pass

    def verify(self):
        for number, size in self.acknowledged.items():
            assert (self.directory / str(number)).read_bytes() == random_bytes(size, self.seed + number)
        # The last fsync made every rename before it durable.
        possible = range(len(self.acknowledged) - 2, self.replacements + 1)
        assert (self.directory / "replaced").read_bytes() in map(self.replacement, possible)


def cut_power_while_writing(pool, seed):
    writers = [Writer(pool / f"writer{seed + i}", 1000 * (seed + i)) for i in range(3)]
    for writer in writers:
        writer.start()
    wait_until(lambda: pool.stats()["counters"]["destages"] > 10 + seed
               and all(len(writer.acknowledged) > 3 for writer in writers), "a destage")
    pool.signal(signal.SIGSTOP)
    for disk in pool.disks:
        disk.fail()
    pool.kill(clear=False)
    for writer in writers:
        writer.join()
    pool.destroy()
    for disk in pool.disks:
        disk.unmount()
        disk.mount()
    return writers


def test_repeated_power_cuts_need_no_repair(make_loop_pool):
    pool = make_loop_pool([256] * 4, hot_size="8M")
    writers = []
    for seed in range(0, 15, 3):
        writers += cut_power_while_writing(pool, seed)
        terrace("check", pool.members[0])
        pool.mount()
        for writer in writers:
            writer.verify()
        assert pool.status()["state"] == "healthy"


@pytest.mark.parametrize("count, redundancy, lost", [
    (count, redundancy, lost) for count, redundancy in [(2, 1), (4, 1), (5, 2)]
    for lost in itertools.combinations(range(count), redundancy)], ids=str)
def test_a_power_cut_and_the_loss_of_any_m_disks(make_loop_pool, count, redundancy, lost):
    pool = make_loop_pool([256] * count, redundancy=redundancy, hot_size="8M")
    writers = cut_power_while_writing(pool, sum(lost))
    for index in lost:
        pool.disks[index].unmount()
    survivor = next(member for index, member in enumerate(pool.members) if index not in lost)
    pool.mount("degraded" if count == 2 else "", members=[survivor])
    for writer in writers:
        writer.verify()
    status = pool.status()
    assert (status["state"], status["failures_tolerated"], status["damaged_files"]) == ("degraded", 0, [])
    write_synced(pool / "afterwards", random_bytes(MIB))


@pytest.mark.parametrize("victim", range(3))
def test_a_disk_that_dies_under_writes_is_invisible_and_catches_up(make_loop_pool, victim):
    pool = make_loop_pool([256] * 3, hot_size="8M")
    writer = Writer(pool / "writer", victim)
    writer.start()
    wait_until(lambda: len(writer.acknowledged) > 40, "some writes")
    pool.disks[victim].fail()
    writer.join()
    assert len(writer.acknowledged) == 150
    assert pool.status()["disks"][victim]["state"] == "failed"
    assert pool.where()["redundancy"] == 1

    pool.disks[victim].unmount()
    assert os.listdir(pool.disks[victim].mountpoint) == []
    pool.disks[victim].mount()
    wait_until(lambda: pool.status()["state"] == "healthy", "the disk's return")
    pool.settle()
    pool.disks[(victim + 1) % 3].fail()
    pool.remount()
    writer.verify()
