"""Programs that use the pool while things happen to it, and that know what it must then hold."""

import contextlib
import errno
import os
import random
import shutil
import sqlite3
import tempfile
import threading
import time
from pathlib import Path

from harness import KIB, MIB, fingerprint, random_bytes, run, write_synced


def sync_directory(path):
    directory = os.open(path, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)


class Editor:
    """Saves, changes, deletes and reads files, and syncs each change."""

    def __init__(self, directory, seed):
        self.directory = directory
        self.dice = random.Random(seed)
        self.files = {}
        self.unsure = {}  # what a file holds, or None, if the change that was under way took effect
        directory.mkdir()

    def step(self):
        name = f"file{self.dice.randrange(24)}"
        path, old, choice = self.directory / name, self.files.get(name), self.dice.randrange(10)
        if old is None or choice < 2:
            size = self.dice.choice([100, 20 * KIB, 300 * KIB, 2 * MIB]) + self.dice.randrange(9 * KIB)
            self.unsure[name] = self.dice.randbytes(size)
            write_synced(self.directory / "draft", self.unsure[name])
            os.rename(self.directory / "draft", path)
        elif choice < 5:
            at = self.dice.randrange(len(old)) // 4096 * 4096
            block = self.dice.randbytes(4096)
            self.unsure[name] = old[:at] + block + old[at + 4096:]
            with open(path, "r+b", buffering=0) as file:
                os.pwrite(file.fileno(), block, at)
                os.fsync(file.fileno())
        elif choice < 6:
            self.unsure[name] = None
            path.unlink()
        else:
            assert self.contents(name) == old, f"wrong bytes in {path}"
            return
        sync_directory(self.directory)
        self.files[name] = self.unsure.pop(name)

    def contents(self, name):
        try:
            with open(self.directory / name, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                return file.read()
        except FileNotFoundError:
            return None

    def recover(self):
        for name, changed in self.unsure.items():
            if self.contents(name) == changed:
                self.files[name] = changed
        self.unsure.clear()

    def verify(self):
        self.recover()
        expected = {name for name, data in self.files.items() if data is not None}
        assert set(os.listdir(self.directory)) - {"draft"} == expected
        for name, data in self.files.items():
            assert self.contents(name) == data, f"wrong bytes in {self.directory / name}"


class Ledger:
    """Keeps an SQLite database."""

    def __init__(self, path):
        self.path = path
        self.committed = 0
        self.step()

    def step(self):
        number = self.committed + 1
        with contextlib.closing(sqlite3.connect(self.path)) as database, database:
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, body BLOB)")
            database.execute("REPLACE INTO notes VALUES (?, ?)", (number, random_bytes(999, number)))
            database.execute("DELETE FROM notes WHERE id < ?", (number - 500,))
        # SQLite reports success even if it cannot open the directory to sync the journal's removal.
        sync_directory(self.path.parent)
        self.committed = number

    def recover(self):
        pass  # the next transaction does that

    def verify(self):
        # Opening it may roll a transaction back, for which a full pool has no room. So a copy is opened.
        with tempfile.TemporaryDirectory() as home:
            for part in self.path.parent.glob(self.path.name + "*"):
                shutil.copy(part, home)
            with contextlib.closing(sqlite3.connect(Path(home, self.path.name))) as database:
                assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
                notes = dict(database.execute("SELECT id, body FROM notes"))
        for number in range(max(self.committed - 499, 1), self.committed + 1):
            assert notes.get(number) == random_bytes(999, number), f"note {number} of {self.committed}"


class Archive:
    """Files that were copied in with rsync, and that nothing changes."""

    def __init__(self, source, directory, seed):
        dice = random.Random(seed)
        for number in range(60):
            path = source / f"year{number % 5}" / f"photo{number}"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(dice.randbytes(3 * MIB if number < 6 else dice.randrange(200 * KIB)))
        run("rsync", "-a", "--fsync", f"{source}/", directory)
        sync_directory(directory)
        self.source, self.directory, self.expected = source, directory, fingerprint(source)

    def step(self):
        for path in self.directory.glob("*/*"):
            with open(path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        done = run("diff", "-rq", self.source, self.directory, status=None, timeout=300)
        assert "differ" not in done.stdout, done.stdout
        if done.returncode != 0:
            raise OSError(errno.EIO, done.stdout + done.stderr)
        time.sleep(0.5)

    def recover(self):
        pass

    def verify(self):
        assert fingerprint(self.directory) == self.expected


class Keepsakes:
    """Snapshots of a directory, of which the two newest stay."""

    def __init__(self, pool, directory):
        self.pool, self.directory = pool, directory
        self.expected = {}

    def take(self):
        """No program may run meanwhile."""
        if len(self.expected) == 2:
            oldest = next(iter(self.expected))
            self.pool.command("snapshot delete", oldest)
            del self.expected[oldest]
        self.expected[self.pool.command("snapshot create").stdout.strip()] = fingerprint(self.directory)

    def forget_deleted(self):
        """After the owner has deleted some to make room, as `status` advises on a full pool."""
        left = os.listdir(self.directory / ".snapshots")
        self.expected = {name: files for name, files in self.expected.items() if name in left}

    def verify(self):
        for name, expected in self.expected.items():
            assert (self.directory / ".snapshots" / name).is_dir(), f"{name} is gone"
            assert fingerprint(self.directory / ".snapshots" / name) == expected, name


def is_lack_of_space(error):
    if isinstance(error, OSError):
        return error.errno == errno.ENOSPC
    # SQLite names the cause only for a write, and not if it meets ENOSPC in making or syncing its journal.
    return error.sqlite_errorname in ("SQLITE_FULL", "SQLITE_CANTOPEN", "SQLITE_IOERR_FSYNC")


class Programs:
    def __init__(self, programs):
        self.programs = programs

    @contextlib.contextmanager
    def running(self, excused=lambda error: False):
        """Each runs on a thread, until the block ends or it meets an error. Only an excused one may."""
        stop, failures = threading.Event(), []

        def work(program):
            try:
                program.recover()
                while not stop.wait(0.02):
                    program.step()
            except (OSError, sqlite3.OperationalError) as error:
                failures.extend([] if excused(error) else [error])
            except Exception as error:
                failures.append(error)

        threads = [threading.Thread(target=work, args=(program,)) for program in self.programs]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join()
        if failures:
            raise failures[0]

    def verify(self):
        for program in self.programs:
            program.verify()
