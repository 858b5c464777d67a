"""Reads a real pool with nothing but docs/format.md, so that the page and the code stay together."""

import contextlib
import sqlite3
import struct

from harness import SOURCE, random_bytes, write_synced

ONES = (1 << 64) - 1


def crc(seed, data):
    value = seed ^ ONES
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xC96C5795D7870F42 if value & 1 else 0)
    return value ^ ONES


def mix(value, second=None):
    if second is not None:
        return mix(mix(value) ^ second)
    value = (value + 0x9E3779B97F4A7C15) & ONES
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & ONES
    value = (value ^ value >> 27) * 0x94D049BB133111EB & ONES
    return value ^ value >> 31


def is_sealed(seed, data):
    return crc(seed, data[:-8]) == int.from_bytes(data[-8:], "little")


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a if b >> bit & 1 else 0
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


def test_a_pool_can_be_read_by_the_format_page(pool):
    data = random_bytes(20000)
    write_synced(pool / "a", data)
    inode = (pool / "a").stat().st_ino
    pool.tier("demote")
    pool.settle()
    pool.unmount()

    label = (pool.members[1] / "terrace.label").read_bytes()
    magic, version, length, features, pool_id, me, *_, next_member, m, slots = struct.unpack_from(
        "<8sII7QII", label)
    assert (magic, version, features, me, next_member, m, slots) == (b"TRCLABEL", 2, 0, 2, 5, 1, 4)
    assert label[80:95] == b"\7\0\0\0terrace\1\0\0\0"
    assert struct.unpack_from("<IQIQB", label, 111) == (4, 1, 1, 128 << 20, 0)
    assert is_sealed(0, label[:24 + length])

    copy = pool.members[0] / "catalog/snapshot.db"
    assert is_sealed(mix(pool_id ^ ONES, 2), copy.read_bytes()[4096:8192])
    page = (SOURCE / "docs/format.md").read_text()
    with contextlib.closing(sqlite3.connect(f"file:{copy}?immutable=1", uri=True)) as db:
        for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            columns = [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", [table])]
            assert f"| `{table}` | `{', '.join(columns)}` |" in page
        assert all(f"`{account}`" in page for (account,) in db.execute("SELECT account FROM ledger"))
        [(stripe, position)] = db.execute("SELECT stripe, position FROM extents")
        [(generation,)] = db.execute("SELECT generation FROM objects")
        [(k, cell, blocks)] = db.execute("SELECT k, cell_blocks, shard_blocks FROM stripes")
        disks = db.execute("SELECT shard, disk FROM shards ORDER BY shard").fetchall()

    key = mix(pool_id, stripe)
    payloads = []
    for index, disk in disks:
        shard = (pool.members[disk - 1] / f"shards/{stripe >> 12:x}/{stripe:x}.{index}").read_bytes()
        header = struct.unpack_from("<8sQQ5I", shard)
        assert header == (b"TRCSHARD", pool_id, stripe, index, k, 1, cell, blocks)
        sealed = [shard[at:at + 4096] for at in range(0, len(shard), 4096)]
        assert all(is_sealed(mix(key, index << 32 | number), block) for number, block in enumerate(sealed))
        payloads.append(b"".join(block[:4088] for block in sealed[1:]))
    step = cell * 4088
    payload = b"".join(one[at:at + step] for at in range(0, blocks * 4088, step) for one in payloads[:k])
    record = payload[position - 40:position]
    assert struct.unpack_from("<4sIQQQ", record) == (b"TREC", len(data), inode, 0, generation)
    assert is_sealed(mix(key, (position - 40) ^ ONES), record)
    assert payload[position:position + len(data)] == data

    parity = bytearray(100)
    for j in range(k):
        factor = next(x for x in range(256) if times(x, k ^ j) == 1)
        parity = bytearray(old ^ times(byte, factor) for old, byte in zip(parity, payloads[j]))
    assert parity == payloads[k][:100]
