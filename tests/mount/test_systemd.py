"""What systemd makes of the unit, and of the lines that the manual gives."""

import os
import re

import pytest

from harness import SOURCE, TERRACE, run

pytestmark = pytest.mark.root
GENERATOR = "/lib/systemd/system-generators/systemd-fstab-generator"
SERVICE = "[Service]\nExecStart=/bin/true\n"


def example(page, having):
    """The one block of code on that page of the manual that has the text."""
    block, = [block for block in (SOURCE / "docs" / page).read_text().split("```\n")[1::2] if having in block]
    return block


def write_units(directory, units):
    for name, text in units.items():
        (directory / name).parent.mkdir(exist_ok=True)
        (directory / name).write_text(text)


def write_terrace_unit(directory):
    text = (SOURCE / "packaging/systemd/terrace@.service.in").read_text()
    write_units(directory, {"terrace@.service": text.replace("@CMAKE_INSTALL_FULL_BINDIR@",
                                                             str(TERRACE.parent))})


def generate_mounts(directory, fstab):
    (directory / "fstab").write_text(fstab)
    run(GENERATOR, directory, directory, directory,
        env={"SYSTEMD_FSTAB": directory / "fstab", "SYSTEMD_PROC_CMDLINE": "", "PATH": os.environ["PATH"]})


def verify(directory, unit):
    done = run("systemd-analyze", "verify", "--man=no", unit, status=None,
               env={**os.environ, "SYSTEMD_UNIT_PATH": f"{directory}:", "SYSTEMD_LOG_LEVEL": "debug"})
    return done.stdout + done.stderr


def dependencies(directory, unit, *kinds):
    dump = verify(directory, unit).split(f" Unit {unit}:\n")[1]
    return set(re.findall(rf"^\s+(?:{'|'.join(kinds)}): (\S+)", dump, re.MULTILINE))


@pytest.mark.parametrize("page", ["booting.md", "migrating.md"])
def test_the_manuals_line_comes_after_every_disk_and_requires_none(scratch, page):
    line = example(page, "  fuse.terrace  ")
    disks = set(re.findall(r"/mnt/(\w+)", line.split()[0]))
    generate_mounts(scratch, line + "".join(f"LABEL={disk} /mnt/{disk} ext4 nofail 0 0\n" for disk in disks))
    pool, units = f"mnt-{line.split()[1][5:]}.mount", {f"mnt-{disk}.mount" for disk in disks}
    assert len(units) >= 3 and units <= dependencies(scratch, pool, "After")
    assert not units & dependencies(scratch, pool, "Requires", "BindsTo", "Requisite")


@pytest.mark.parametrize("guard, pool", [("RequiresMountsFor", "mnt-pool.mount"),
                                         ("BindsTo", "terrace@mnt-pool.service")])
def test_the_manuals_guards_keep_samba_from_starting_without_the_pool(scratch, guard, pool):
    if pool.endswith(".mount"):
        generate_mounts(scratch, example("booting.md", "  fuse.terrace  "))
    write_terrace_unit(scratch)
    write_units(scratch, {"smbd.service": SERVICE,
                          "smbd.service.d/override.conf": example("sharing.md", guard)})
    assert pool in dependencies(scratch, "smbd.service", "Requires", "BindsTo")
    assert pool in dependencies(scratch, "smbd.service", "After")


def test_a_host_that_exports_and_mounts_nfs_has_no_ordering_cycle(scratch):
    generate_mounts(scratch, "other:/films /mnt/films nfs defaults 0 0\n")
    write_terrace_unit(scratch)
    # The generator of nfs-utils puts the server before each NFS mount in fstab.
    write_units(scratch, {
        "nfs-server.service": "[Unit]\nDefaultDependencies=no\nAfter=network-online.target local-fs.target\n"
                              f"Before=mnt-films.mount\n{SERVICE}",
        "nfs-server.service.d/override.conf": example("sharing.md", "BindsTo"),
        "host.target": "[Unit]\nWants=terrace@mnt-pool.service nfs-server.service remote-fs.target\n"})
    said = verify(scratch, "host.target")
    assert "ordering cycle" not in said
    for unit in ("terrace@mnt-pool.service", "nfs-server.service", "mnt-films.mount"):
        assert f"Installed new job {unit}/start" in said
