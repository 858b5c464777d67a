"""The contents of files: holes, mappings, locks and the flags of open."""

import fcntl
import mmap
import multiprocessing
import os
import random
import struct

import pytest

from harness import KIB, MIB, random_bytes, run, terrace, wait_until
from posix_calls import (COLLAPSE_RANGE, INSERT_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fallocate, opened,
                         outcome)

TIB = 1 << 40
DATA = random_bytes(MIB)
both_ways = pytest.mark.parametrize("options", ["", "writeback"])


def data_ranges(file):
    ranges, end = [], 0
    while (start := outcome(os.lseek, file, end, os.SEEK_DATA)) != "ENXIO":
        end = os.lseek(file, start, os.SEEK_HOLE)
        ranges.append((start, end))
    return ranges


def allocated(file):
    return os.stat(file).st_blocks * 512


def free_bytes(pool):
    return os.statvfs(pool.mountpoint).f_bavail * 4096


def test_a_sparse_file_of_100_tib_costs_nothing(pool):
    free = free_bytes(pool)
    with opened(pool / "sparse", os.O_WRONLY | os.O_CREAT) as file:
        os.ftruncate(file, 100 * TIB)
        assert allocated(file) == 0
        os.pwrite(file, DATA[:4096], 70 * TIB)
    run("cp", pool / "sparse", pool / "copy")
    pool.tier("demote")
    pool.remount()
    assert free - free_bytes(pool) < MIB
    with opened(pool / "copy") as file:
        assert (os.fstat(file).st_size, allocated(file)) == (100 * TIB, 4096)
        assert data_ranges(file) == [(70 * TIB, 70 * TIB + 4096)]
        assert os.pread(file, 8192, 70 * TIB - 4096) == bytes(4096) + DATA[:4096]
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 0, 100 * TIB)
        assert allocated(file) == 0
        assert outcome(fallocate, file, 0, 0, 100 * TIB) == "ENOSPC"


def test_a_file_ends_at_one_eib(pool):
    with opened(pool / "file") as file:
        assert os.pwrite(file, b"zz", 2**60 - 1) == 1
        assert outcome(os.pwrite, file, b"z", 2**60) == "EFBIG"
        assert outcome(os.ftruncate, file, 2**60 + 1) == "EFBIG"
        assert outcome(fallocate, file, 0, 2**60, 1) == "EFBIG"
    pool.remount()
    with opened(pool / "file") as file:
        assert os.pread(file, 9, 2**60 - 2) == b"\0z"
    pool.unmount()
    terrace("check", pool.members[0])


def test_holes_and_block_counts_are_the_same_in_every_tier(pool):
    with opened(pool / "file") as file:
        for offset in (MIB, 7 * MIB + MIB // 2, 30 * MIB):
            os.pwrite(file, DATA, offset)
        os.ftruncate(file, 40 * MIB)
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 30 * MIB + 4096, 8192)
        for move in ("destage", "demote", "promote", None):
            assert allocated(file) == 3 * MIB - 8192
            assert data_ranges(file) == [(MIB, 2 * MIB), (15 * MIB // 2, 17 * MIB // 2),
                                         (30 * MIB, 30 * MIB + 4096), (30 * MIB + 12288, 31 * MIB)]
            assert os.lseek(file, 35 * MIB, os.SEEK_HOLE) == 35 * MIB
            assert outcome(os.lseek, file, 40 * MIB, os.SEEK_HOLE) == "ENXIO"
            if move:
                pool.tier(move)


def test_overwriting_part_of_a_sparse_file_adds_no_blocks(pool):
    with opened(pool / "file") as file:
        os.ftruncate(file, 10 * MIB)
        os.pwrite(file, DATA, 0)
        os.fsync(file)
        os.pwrite(file, DATA, 0)
        assert allocated(file) >= MIB  # the kernel keeps this answer
        os.fsync(file)
        wait_until(lambda: allocated(file) == MIB, "the true count", timeout=5)


@both_ways
def test_cp_copies_bytes_that_are_still_in_another_programs_pages(make_pool, scratch, options):
    pool = make_pool(options=options)
    # Only the child holds the file, because closing any copy of a descriptor sends its pages.
    context = multiprocessing.get_context("fork")
    written, copied = context.Event(), context.Event()

    def write():
        with opened(pool / "file") as file:
            os.ftruncate(file, 4 * MIB)
            with mmap.mmap(file, 4 * MIB) as mapped:
                mapped[MIB:2 * MIB] = DATA
                os.pwrite(file, b"end", 4 * MIB)
                written.set()
                copied.wait(30)

    writer = context.Process(target=write)
    writer.start()
    assert written.wait(30)
    run("cp", pool / "file", scratch / "copy")
    copied.set()
    writer.join()
    assert (scratch / "copy").read_bytes() == bytes(MIB) + DATA + bytes(2 * MIB) + b"end"


def test_fallocate_allocates_punches_and_zeroes(pool):
    with opened(pool / "file") as file:
        os.write(file, DATA)
        pool.tier("demote")
        fallocate(file, KEEP_SIZE, 0, 3 * MIB)
        assert (os.fstat(file).st_size, allocated(file)) == (MIB, 3 * MIB)
        fallocate(file, ZERO_RANGE, MIB - 5, MIB + 5)
        assert (os.fstat(file).st_size, allocated(file)) == (2 * MIB, 3 * MIB)
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 3, 64 * KIB)
        assert allocated(file) == 3 * MIB - 64 * KIB
        for mode in (COLLAPSE_RANGE, INSERT_RANGE, PUNCH_HOLE):
            assert outcome(fallocate, file, mode, 0, 4096) == "EOPNOTSUPP"
    pool.remount()
    assert (pool / "file").read_bytes() == DATA[:3] + bytes(64 * KIB) + DATA[64 * KIB + 3:-5] + bytes(MIB + 5)
    os.truncate(pool / "file", 0)
    assert allocated(pool / "file") == 0


def test_allocated_space_can_be_written_when_the_pool_is_full(make_pool):
    pool = make_pool(3, size="64M")
    with opened(pool / "kept") as kept, opened(pool / "filler") as filler:
        free = free_bytes(pool)
        fallocate(kept, 0, 0, 16 * MIB)
        assert free - free_bytes(pool) >= 16 * MIB
        while (result := outcome(os.write, filler, DATA)) == MIB:
            pass
        assert result == "ENOSPC" or result < MIB
        for _ in range(16):
            assert os.write(kept, DATA) == MIB
        os.fsync(kept)
    pool.remount()
    assert (pool / "kept").read_bytes() == DATA * 16


def test_with_writeback_a_full_pool_fails_the_write_or_the_close(make_pool):
    pool = make_pool(3, size="64M", options="writeback")
    assert outcome((pool / "file").write_bytes, DATA * 140) == "ENOSPC"
    (pool / "file").unlink()
    wait_until(lambda: free_bytes(pool) > 32 * MIB, "the space")
    (pool / "file").write_bytes(DATA)
    pool.remount()
    assert (pool / "file").read_bytes() == DATA


def test_copy_file_range_copies_within_and_between_files(pool):
    with opened(pool / "from") as source, opened(pool / "to") as target:
        os.write(source, DATA)
        pool.tier("demote")
        assert os.copy_file_range(source, target, 2 * MIB, 7, 100) == MIB - 7
        assert os.copy_file_range(source, source, 10, 0, MIB) == 10
    pool.remount()
    assert (pool / "to").read_bytes() == bytes(100) + DATA[7:]
    assert (pool / "from").read_bytes() == DATA + DATA[:10]


def test_a_deleted_file_works_until_it_is_closed_and_then_frees_its_space(pool):
    def stored():
        return sum(tier["bytes"] for tier in pool.stats()["tiers"].values())

    with opened(pool / "file") as file:
        os.write(file, DATA)
        (pool / "file").unlink()
        os.write(file, DATA)
        os.fsync(file)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        assert (os.fstat(file).st_nlink, os.pread(file, 3 * MIB, 0)) == (0, DATA * 2)
        assert stored() == 2 * MIB
    wait_until(lambda: stored() == 0, "its space")


def append_lines(path, worker):
    with opened(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT) as file:
        for i in range(300):
            os.write(file, f"{worker} {i} {'x' * 100}\n".encode())


@both_ways
def test_appends_from_several_processes_lose_nothing(make_pool, options):
    pool = make_pool(options=options)
    with multiprocessing.get_context("fork").Pool(4) as workers:
        workers.starmap(append_lines, [(pool / "log", worker) for worker in range(4)])
    pool.remount()
    assert sorted((pool / "log").read_text().splitlines()) == sorted(
        f"{worker} {i} {'x' * 100}" for worker in range(4) for i in range(300))


@both_ways
@pytest.mark.parametrize("way", ["O_SYNC", "O_DSYNC", "msync"])
def test_a_synchronous_write_outlives_the_daemon(make_pool, options, way):
    pool = make_pool(options=options)
    file = os.open(pool / "file", os.O_RDWR | os.O_CREAT | getattr(os, way, 0))
    if way == "msync":
        os.ftruncate(file, MIB)
        mapped = mmap.mmap(file, MIB)
        mapped[:] = DATA
        mapped.flush()
    else:
        os.write(file, DATA)
    pool.kill()
    outcome(os.close, file)
    pool.mount()
    assert (pool / "file").read_bytes() == DATA


@both_ways
def test_direct_and_cached_io_see_each_other(make_pool, options):
    pool = make_pool(options=options)
    buffer = mmap.mmap(-1, MIB)
    with opened(pool / "file") as cached, opened(pool / "file", os.O_RDWR | os.O_DIRECT) as direct:
        os.write(cached, DATA)
        assert os.preadv(direct, [buffer], 0) == MIB and buffer[:] == DATA
        buffer[:] = DATA[::-1]
        assert os.pwrite(direct, buffer, 4096) == MIB
        assert os.pread(cached, 2 * MIB, 0) == DATA[:4096] + DATA[::-1]


def test_locks_exclude_each_other(pool):
    def lock_range(file, kind, start, length):
        fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, os.SEEK_SET, start, length, 0))

    with opened(pool / "file") as first:
        os.link(pool / "file", pool / "link")
        with opened(pool / "link") as second:
            fcntl.flock(second, fcntl.LOCK_EX)
            assert outcome(fcntl.flock, first, fcntl.LOCK_SH | fcntl.LOCK_NB) == "EAGAIN"
            lock_range(second, fcntl.F_WRLCK, 10, 10)
            assert outcome(fcntl.lockf, first, fcntl.LOCK_SH | fcntl.LOCK_NB, 5, 19) == "EAGAIN"
            lock_range(first, fcntl.F_WRLCK, 20, 10)
        fcntl.flock(first, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock_range(first, fcntl.F_WRLCK, 0, 0)


def test_a_file_mapped_and_written_in_random_pieces_is_read_like_one_written_in_order(make_loop_pool):
    size, piece = 24 * MIB, 16 * KIB
    data = random_bytes(size)
    pool = make_loop_pool([320] * 4, size="256M")
    offsets = list(range(0, size, piece))
    random.Random(17).shuffle(offsets)
    with opened(pool / "torrent") as file:
        os.ftruncate(file, size)
        with mmap.mmap(file, size) as mapped:
            for i, offset in enumerate(offsets):
                mapped[offset:offset + piece] = data[offset:offset + piece]
                if i % 100 == 0:
                    mapped.flush()
    pool.tier("demote")
    (pool / "plain").write_bytes(data)
    pool.tier("demote")
    pool.settle()

    def disk_reads(name):
        def count():
            return (sum(disk.read_requests() for disk in pool.disks),
                    sum(disk.bytes_moved()[0] for disk in pool.disks))

        pool.remount()
        pool.settle()
        before = count()
        assert (pool / name).read_bytes() == data
        return [after - start for after, start in zip(count(), before)]

    for scattered, ordered in zip(disk_reads("torrent"), disk_reads("plain")):
        assert 0 < scattered < 1.3 * ordered
