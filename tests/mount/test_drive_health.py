"""What the drives report, through a stand-in for smartctl; and the hooks that pass it on."""

import http.server
import json
import os
import re
import threading
import time
from pathlib import Path

import pytest

from harness import SOURCE, run, wait_until


def ata(serial, reallocated=0, pending=0, passed=True):
    return {"model_name": 'Disk "4" \x1b[2J', "serial_number": serial, "smart_status": {"passed": passed},
            "temperature": {"current": 34},
            "ata_smart_attributes": {"table": [{"id": 5, "raw": {"value": reallocated}},
                                               {"id": 188, "raw": {"value": 9}},
                                               {"id": 197, "raw": {"value": pending}}]}}


class Smartctl:
    """Runs the shell commands that are set for a disk."""

    def __init__(self, directory):
        self.directory = directory
        self.calls = directory / "calls"
        self.calls.touch()
        (directory / "smartctl").write_text(f'#!/bin/sh\necho "$@" >>{self.calls}\nfor device; do :; done\n'
                                            f'. {directory}/"${{device##*/}}"\n')
        (directory / "smartctl").chmod(0o755)

    def set(self, disk, answer):
        text = answer if isinstance(answer, str) else f"cat <<'END'\n{json.dumps(answer)}\nEND\nexit 8"
        (self.directory / Path(disk.device).name).write_text(text)


@pytest.fixture
def smartctl(scratch, monkeypatch):
    (scratch / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{scratch / 'bin'}:{os.environ['PATH']}")
    return Smartctl(scratch / "bin")


def await_drives(pool, count):
    def drives():
        found = [disk["smart"] for disk in pool.status()["disks"]]
        return sum(bool(drive and drive["read_at"]) for drive in found) == count and found

    return wait_until(drives, "the drives' answers")


def warnings(pool):
    return {finding["command"].split()[-2]: finding["problem"] for finding in pool.status()["findings"]
            if "may fail" in finding["problem"]}


def test_growth_and_failure_warn_and_an_old_count_does_not(smartctl, make_loop_pool, scratch):
    hook, heard = scratch / "hook", scratch / "heard"
    hook.write_text(f'#!/bin/sh\necho "$TERRACE_EVENT $TERRACE_STATE $TERRACE_COMMAND" >>{heard}\n')
    hook.chmod(0o755)
    pool = make_loop_pool([64] * 4, mount=False)
    nvme = {"model_name": "Flash", "serial_number": "D", "smart_status": {"passed": True}}
    for disk, answer in zip(pool.disks, (ata("A", 80), ata("B"), ata("C"), nvme)):
        smartctl.set(disk, answer)
    pool.mount()
    assert [drive["serial"] for drive in await_drives(pool, 4)] == list("ABCD") and warnings(pool) == {}
    row, = re.findall(r"^\| a drive .*", (SOURCE / "docs/commands.md").read_text(), re.M)
    assert set(re.findall(r"`(\w+)`", row)) == set(pool.status()["disks"][0]["smart"])
    assert all("-n standby" in line and " -d " in line for line in smartctl.calls.read_text().splitlines())

    smartctl.set(pool.disks[1], ata("B", pending=2))
    smartctl.set(pool.disks[2], ata("C", passed=False))
    smartctl.set(pool.disks[3], {**nvme, "nvme_smart_health_information_log": {"critical_warning": 4}})
    pool.remount(f"on-health-change={hook},hook-notices")
    await_drives(pool, 4)
    found = warnings(pool)
    assert list(found) == list("234") and "2 pending" in found["2"] and "assessment" in found["3"]
    text = pool.command("status").stdout
    assert f"terrace disk replace {pool.mountpoint} 4 NEW-DISK" in text
    assert "34 C" in text and "\x1b" not in text
    metrics = pool.command("stats", "--prometheus").stdout
    assert re.findall(r'^terrace_drive_warning{.*serial="(\w)"} (\d)', metrics,
                      re.M) == list(zip("ABCD", "0111"))
    wait_until(lambda: heard.exists() and heard.read_text().count("notice healthy terrace disk replace") == 3)
    assert len(smartctl.calls.read_text().splitlines()) == 8

    pool.unmount()
    pool.disks[1].unmount()
    pool.mount()
    dead = pool.status()["disks"][1]
    assert (dead["state"], dead["smart"]["serial"]) == ("missing", "B")


def test_nonsense_and_slowness_do_no_harm_and_it_can_be_turned_off(smartctl, make_loop_pool, host_state):
    pool = make_loop_pool([64] * 6, mount=False)
    odd = {
        **ata("E"), "temperature": {
            "current": 1e99
        },
        "ata_smart_attributes": {
            "table": [[], None, {
                "id": 5
            }]
        }
    }
    for disk, answer in zip(pool.disks, ("exec yes", "yes [ | head -n 400000", "kill -SEGV $$",
                                         {"serial_number": 7, "smart_status": []}, odd, "exec sleep 100")):
        smartctl.set(disk, answer)
    pool.mount()
    drives = await_drives(pool, 1)
    assert drives[4]["temperature_celsius"] is None and drives.count(None) == 5
    wait_until(lambda: len(smartctl.calls.read_text().splitlines()) == 6, "the slow one")
    (pool / "file").write_text("works")
    assert pool.status()["findings"] == []
    pool.command("config", "smart", "off")
    pool.unmount()
    next(
        host_state.glob("*.drives")).write_text('[{"disk": "x"}, 3, {"disk": 1, "serial": [], "grew_at": -1}')
    pool.mount()
    pool.command("scrub")
    assert len(smartctl.calls.read_text().splitlines()) == 6 and pool.status()["state"] == "healthy"


def test_a_disk_that_may_sleep_is_not_asked(smartctl, make_loop_pool):
    pool = make_loop_pool([64] * 4, mount=False, hdd=True)
    for disk in pool.disks:
        smartctl.set(disk, ata(disk.device))
    pool.mount()
    await_drives(pool, 4)
    pool.command("config", "smart", "off")
    pool.command("config", "sleep-after", "1s")
    wait_until(lambda: all(disk["may_be_asleep"] for disk in pool.stats()["disks"]), "sleep")
    smartctl.calls.write_text("")
    pool.command("config", "smart", "on")  # which wakes the two that have the catalog
    awake = [
        disk.device for disk, status in zip(pool.disks,
                                            pool.status()["disks"]) if status["catalog_replica"]
    ]
    wait_until(lambda: len(smartctl.calls.read_text().splitlines()) >= 2, "the two to be asked")
    time.sleep(1)
    assert [line.split()[-1] for line in smartctl.calls.read_text().splitlines()] == awake


EVENT = {
    "TERRACE_EVENT": "change",
    "TERRACE_STATE": "degraded",
    "TERRACE_POOL": "x\nBcc: other $(id) %s",
    "TERRACE_MOUNT": "/mnt/pool",
    "TERRACE_PROBLEM": "@Disk 2 is missing.",
    "TERRACE_ADVICE": "",
    "TERRACE_COMMAND": "terrace disk replace /mnt/pool 2 NEW-DISK",
    "TERRACE_DISKS": "2 missing /mnt/disk2"
}


def test_the_hook_for_mail(scratch):
    (scratch / "sendmail").write_text("#!/bin/sh\ncat\n")
    (scratch / "sendmail").chmod(0o755)
    mail = run(SOURCE / "packaging/hooks/mail.sh", env={**EVENT, "PATH": f"{scratch}:/usr/bin:/bin"}).stdout
    headers, body = mail.split("\n\n", 1)
    assert headers.startswith("To: root\nSubject: ") and "is degraded" in headers and "Bcc" not in headers
    assert all(EVENT[key] in body for key in ("TERRACE_POOL", "TERRACE_PROBLEM", "TERRACE_COMMAND"))


def test_the_hook_for_ntfy():
    posts = []

    class Topic(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append((self.path, self.headers["Priority"],
                          self.rfile.read(int(self.headers["Content-Length"])).decode()))
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Topic) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        run(SOURCE / "packaging/hooks/ntfy.sh",
            env={**EVENT, "TERRACE_NTFY_URL": f"http://127.0.0.1:{server.server_port}/pool"})
    (path, priority, body), = posts
    assert (path, priority) == ("/pool", "high") and EVENT["TERRACE_POOL"] in body and "@Disk 2" in body
