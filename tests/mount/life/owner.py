"""An owner who has a pool and some spare disks, and who does what `terrace status` advises."""

import contextlib
import random
import shlex
import time

import rig
from harness import Pool, terrace
from life.programs import Archive, Editor, Keepsakes, Ledger, Programs

# Notices that a careful owner acts on too.
WORTH_DOING = ("is paused", "did not finish")


class Owner:
    def __init__(self, stack, home, seed):
        self.home = home
        self.dice = random.Random(seed)
        self.redundancy = self.dice.choice([1, 1, 2])
        count = self.redundancy + self.dice.choice([1, 2, 2, 3])
        self.shelf = stack.enter_context(contextlib.ExitStack())  # outlives the pool
        self.disks = []
        self.buy([self.dice.choice([160, 160, 224]) for _ in range(8)])
        members = [disk.member for disk in self.disks[:count]]
        self.name = "tank"
        terrace("create", "--name", self.name, "--redundancy", self.redundancy, "--hot-size", "24M", *members)
        self.pool = Pool(members, home / "mnt", home / "log")
        stack.callback(self.pool.destroy)
        self.pool.mount()
        self.programs = Programs([Editor(self.pool / "work", seed), Editor(self.pool / "mail", seed + 1),
                                  Ledger(self.pool / "notes.db"),
                                  Archive(home / "camera", self.pool / "photos", seed)])
        terrace("policy", "--snapshots", "off", self.pool / "mail")
        self.keepsakes = Keepsakes(self.pool, self.pool / "work")

    def buy(self, sizes):
        disks = self.shelf.enter_context(rig.disks(sizes))
        self.shelf.enter_context(rig.formatted(disks))
        self.disks += disks
        return disks

    def members(self):
        """The disks in the pool, by their ids."""
        by_path = {str(disk.member): disk for disk in self.disks}
        return {member["id"]: by_path[member["path"]] for member in self.pool.status()["disks"]}

    def any_member(self):
        return self.dice.choice(list(self.members().items()))

    def spare(self, at_least=0):
        """The directory on a freshly formatted disk: a spare of at least so many bytes, or a new one."""
        in_use = self.members().values()
        spares = [disk for disk in self.disks if disk not in in_use]
        large = [disk for disk in spares if disk.size() >= at_least]
        disk = self.dice.choice(large) if large else self.buy([224])[0]
        disk.format()
        return disk.member

    def boot(self, members, dead=()):
        """Mount as a line of fstab would, or from any one member."""
        paths = [disk.member for disk in members.values()]
        alive = [disk.member for disk in members.values() if disk not in dead]
        self.pool.mount(members=self.dice.choice([paths, [self.dice.choice(alive)]]))

    def obey(self, command):
        program, *words = shlex.split(command)
        assert program == "terrace" and "--accept-loss" not in words, f"within the redundancy: {command}"
        if words[:2] == ["disk", "online"]:
            self.members()[int(words[-1])].repair()
        if words[-1] == "NEW-DISK":
            old = self.members().get(int(words[-2])) if words[1] == "replace" else None
            words[-1] = self.spare(old.size() if old else 0)
        terrace(*words, timeout=300)
        if words[:2] == ["snapshot", "delete"]:
            self.keepsakes.forget_deleted()

    def follow_advice(self):
        """Returns the commands that it took to make the pool healthy."""
        given = []
        for _ in range(60):
            status = self.pool.status()
            due = [finding for finding in status["findings"] if finding["severity"] != "notice"
                   or any(words in finding["problem"] for words in WORTH_DOING)]
            assert not any("in snapshots cannot be read" in finding["problem"] for finding in due), due
            command = next((finding["command"] for finding in due if finding["command"]), None)
            if command:
                print(f"  advised: {command}")
                given.append(command)
                self.obey(command)
            elif due:
                time.sleep(0.2)
            elif status["jobs"] or status["policy_queue"]:
                self.pool.settle(300)
            else:
                assert status["state"] == "healthy", status
                assert status["failures_tolerated"] >= self.redundancy, status
                return given
        raise AssertionError(f"the pool does not get well after {given}: {status['findings']}")
