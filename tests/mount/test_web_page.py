"""The web page in a browser, through the states of a pool."""

import json
import os
import signal
import time

import pytest
from selenium.webdriver.common.keys import Keys

from browser import chromium
from harness import MIB, move_contents, random_bytes, terrace, wait_until
from web_client import serving

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'"
AWKWARD = {MARKUP: MARKUP, "two\nlines": "two\\x0alines", "\u202egnp.exe": "\\xe2\\x80\\xaegnp.exe",
           "caf\udce9": "caf\\xe9", "写真 🙂": "写真 🙂", "w" * 255: "w" * 255}


@pytest.fixture(scope="module")
def page():
    with chromium() as opened:
        yield opened


def fill_like_a_home(pool):
    for name, policy in (("films", ["--layout",
                                    "whole"]), ("photos", []), ("documents", ["--compress", "zstd"])):
        (pool / name).mkdir()
        terrace("policy", *policy, pool / name)
    terrace("quota", "--size", "40M", pool / "photos")
    for number in range(4):
        (pool / f"films/film {number}.mkv").write_bytes(random_bytes(9 * MIB, number))
        (pool / f"photos/{number}.raw").write_bytes(random_bytes(7 * MIB, number))
    (pool / "documents/ledger.txt").write_bytes(b"a line of text\n" * 400_000)
    pool.tier("demote")
    pool.command("snapshot create", "--name", "before-upgrade")
    (pool / "photos/3.raw").unlink()
    pool.tier("promote", "photos/0.raw")
    (pool / "documents/draft").write_bytes(random_bytes(4 * MIB))
    pool.sync()


def write_history(pool, host_state):
    """A month in which the pool has filled steadily, so that it is full in 30 more days."""
    now, status = int(time.time()), pool.status()
    free, used = status["available_bytes"], status["total_bytes"] - status["available_bytes"]

    def point(age, step):
        slack, busy = age * free // (30 * 86400), (age // step * 7919) % 13
        return {
            "time": now - age,
            "seconds": step,
            "read_bytes": busy * step * MIB,
            "hot_reads": 5 + busy,
            "written_bytes": busy % 4 * step * MIB,
            "cold_reads": 3,
            "hot_used_bytes": 15 * MIB,
            "hot_size_bytes": 50 * MIB,
            "used_bytes": max(used - slack, 0),
            "available_bytes": free + slack
        }

    (host_state / f"{status['pool_id']}.history").write_text(json.dumps({
        name: {"points": [point(age, step) for age in range(span - step, 0, -step)]}
        for name, step, span in (("hour", 10, 3600), ("day", 300, 86400), ("month", 7200, 30 * 86400))}))


def test_a_healthy_pool_by_keyboard(page, make_pool, host_state):
    pool = make_pool(5, create=["--name", "tank"])
    for disk, size in ((1, "64M"), (2, "64M"), (3, "96M")):
        pool.command("disk set", "--size", size, disk)
    fill_like_a_home(pool)
    pool.settle()
    write_history(pool, host_state)
    with serving(pool.mountpoint) as site:
        page.open(site.url)
        page.await_text("#health", "Survives the loss of any 1 disk")
        assert page.driver.title == "Healthy · tank" and page.text("#health h2") == "Healthy"
        assert "36.0 MiB" in page.text(".terraces") and page.text(".disk h3").count("Disk") == 5
        assert "before-upgrade\n7.00 MiB alone" in page.text("#snapshots").replace("\n\n", "\n")
        page.await_text("#space-summary", "full in about 30 days")
        assert "21.0 MiB of 40.0 MiB" in page.text("#quotas") and "photos" not in page.text("body")

        page.find("#token").send_keys("a-wrong-one", Keys.ENTER)
        page.await_text("#unlock-answer", "not the token")
        page.find("#token").send_keys(site.token, Keys.ENTER)
        page.await_text("#quotas", "photos")
        page.driver.switch_to.active_element.send_keys(Keys.ENTER)
        page.await_text("#browser tbody", "documents")
        assert page.text("#browser tbody th").split() == ["films", "photos", "documents"]
        page.find("#added-size").send_keys("128", Keys.TAB, "M", Keys.TAB, Keys.ENTER)
        page.await_text("#what-if-answer", "128 MiB more")
        page.require_tidy("healthy")

        page.find("#ranges :checked").send_keys(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
        assert "over the last month" in page.find("#space").get_attribute("aria-label")
        assert page.evaluate("Chart.getChart('space').data.datasets[0].data.length") >= 359
        page.find("#browser tbody button").send_keys(Keys.ENTER)
        page.await_text("#browser tbody", "film 3.mkv")
        assert page.evaluate(
            "performance.getEntries().map((e) => e.name).filter((name) => name.includes('//')"
            " && !name.startsWith(arguments[0]))", site.url) == []
        assert page.console() == []


def test_it_follows_a_pool_through_trouble(page, make_pool, scratch):
    pool = make_pool(4, create=["--name", MARKUP])
    for name in AWKWARD:
        (pool / name).write_bytes(random_bytes(4 * MIB))
    pool.tier("demote")
    with serving(pool.mountpoint) as site:
        page.open(f"{site.url}#token={site.token}")
        page.await_text("#browser", "Browse")
        assert "token" not in page.driver.current_url and page.text("h1") == MARKUP
        page.find("#browser button").click()
        page.await_text("#browser tbody", "1 disk")
        assert sorted(page.text("#browser tbody th").split("\n")) == sorted(AWKWARD.values())

        move_contents(pool.members[3], scratch / "away4")
        page.await_text("#health h2", "Degraded")
        command = f"terrace disk replace {pool.mountpoint} 4 NEW-DISK"
        assert command in page.text(".command code") and "missing" in page.text(".disk.bad")
        page.find(".command button").click()
        wait_until(lambda: page.evaluate("getSelection().toString()").strip() == command, "the selection")
        page.require_tidy("degraded")

        pool.command("jobs pause")
        pool.command("disk replace", "--no-wait", "--allow-same-device", "--size", "128M", 4, scratch / "new")
        page.await_text("#jobs", "Replace")
        assert "paused" in page.text(".repairs") and "leaving" in page.text(".column.away")
        page.require_tidy("rebuilding")

        move_contents(pool.members[2], scratch / "away3")
        page.await_text("#health h2", "Damaged")
        wait_until(lambda: sorted(page.text(".damage li").split("\n")) == sorted(AWKWARD.values()),
                   "the names")
        assert page.text("td.safety").split() == ["damaged"] * len(AWKWARD)
        page.require_tidy("damaged")
        assert page.evaluate("document.querySelectorAll('main img').length") == 0

        pool.signal(signal.SIGSTOP)
        page.await_text("#health h2", "silent")
        assert page.text("#details") == ""
        pool.kill(clear=False)
        page.await_text("#health h2", "has died")
        os.rename(scratch / "away3", pool.members[2])
        pool.mount()
        page.await_text("#details", "Disks")
        pool.unmount()
        page.await_text("#health h2", "Not mounted")
        page.require_tidy("gone")
    page.await_text("#health h2", "No connection")
    assert all("ERR_CONNECTION" in message for message in page.console())
