"""What `terrace web` serves, to whom, and within which bounds."""

import base64
import contextlib
import json
import os
import select
import socket
import time

import pytest

from harness import MIB, move_contents, random_bytes, run, terrace, terrace_json, wait_until
from web_client import serving

PRIVATE = "my diary"
ROUTES = ["/metrics", *(f"/api/{name}" for name in (
    "overview", "status", "stats", "jobs", "snapshots", "quotas", "history", "plan", "config"))]


def test_the_routes_have_the_commands_json(pool):
    pool.command("snapshot create", "--name", "one")
    with serving(pool.mountpoint) as site:
        for route, words in (("jobs", ["jobs"]), ("config", ["config"]), ("snapshots", ["snapshot", "list"])):
            assert site.json("/api/" + route) == terrace_json(*words, pool.mountpoint)
        assert site.json("/api/status").keys() == pool.status().keys()
        assert site.json("/api/stats").keys() == pool.stats().keys()
        assert site.json("/api/plan?add=1G") == terrace_json("plan", "1G", *["128M"] * 4)
        assert 'state="healthy"} 1' in site.request("/metrics")[2]
        assert [site.request(path)[0]
                for path in ("/absent", "/../CMakeLists.txt", "/api/plan?add=much")] == [404, 404, 400]
        assert {site.request("/api/status", method=method)[0]
                for method in ("POST", "PUT", "DELETE")} == {405}
        pool.unmount()
        wait_until(lambda: site.request("/metrics")[0] == 503, "an error")
        pool.mount()
        assert site.json("/api/status")["pid"] == pool.pid


def test_names_take_the_token(pool, scratch):
    (pool / PRIVATE).mkdir()
    terrace("policy", "--redundancy", 0, pool / PRIVATE)
    terrace("quota", "--size", "4M", pool / PRIVATE)
    (pool / PRIVATE / PRIVATE).write_bytes(random_bytes(4 * MIB))
    pool.tier("demote")
    with serving(pool.mountpoint) as site:
        def require_privacy():
            assert PRIVATE in site.request("/api/status", site.token)[2]
            for route in ROUTES:
                for token in (None, site.token[:-1], site.token + "0"):
                    status, _, body = site.request(route, token)
                    assert status == 200 and "diary" not in body, route

        require_privacy()
        assert site.request("/api/browse")[0] == site.request("/", Via="1.1 proxy")[0] == 401
        listing = site.json("/api/browse", site.token)
        assert [(entry["name"], entry["bytes"]["coded"], entry["redundancy"])
                for entry in listing["entries"]] == [(PRIVATE, 4 * MIB, 0)]
        move_contents(pool.members[3], scratch / "away")
        wait_until(lambda: site.json("/api/status")["damaged_files"], "damage")
        require_privacy()


def test_other_names_of_the_host_take_the_token_or_are_refused(pool, scratch):
    with serving(pool.mountpoint, "--host", "NAS.example", "--token-file", scratch / "token") as site:
        token = (scratch / "token").read_text().strip()
        assert token not in site.greeting and (scratch / "token").stat().st_mode & 0o077 == 0
        password = "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()
        for path in ("/", "/metrics"):
            assert site.request(path, Host="localhost:1")[0] == 401
            assert site.request(path, Host="nas.example:80")[0] == 401
            assert site.request(path, Host="nas.example", Authorization=password)[0] == 200
            assert {site.request(path, token, Host=host)[0]
                    for host in ("other.example", "localhost.example", "127.0.0.1.example", "")} == {421}


@pytest.mark.root
def test_beyond_loopback_everything_takes_the_token(pool, scratch):
    """In a network of its own, from which it also has to find the daemon."""
    alone = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    with serving(pool.mountpoint, "--token-file", scratch / "token", listen="0.0.0.0:0",
                 before=alone) as site:
        def fetch(path, *words):
            return run("nsenter", "--net", "--target", site.process.pid, "curl", "--noproxy", "*", "-s", "-w",
                       "%{http_code}", *words, site.url + path).stdout

        assert {fetch(path[1:])[-3:] for path in ["/", "/main.js", *ROUTES]} == {"401"}
        assert '"healthy"' in fetch("api/status", "-u", "me:" + (scratch / "token").read_text().strip())


def test_large_and_slow_requests_are_refused(pool):
    with serving(pool.mountpoint) as site, contextlib.ExitStack() as stack:
        assert site.request("/", Padding="x" * 20_000)[0] == 431
        assert site.request("/" + "x" * 20_000)[0] in (414, 431)
        slow = [stack.enter_context(socket.create_connection(("127.0.0.1", site.port))) for _ in range(20)]
        assert site.json("/api/status")["state"] == "healthy"

        def are_all_cut_off():
            for one in slow:
                with contextlib.suppress(OSError):
                    one.send(b"G")
            time.sleep(0.5)
            return len(select.select(slow, [], [], 0)[0]) == len(slow)

        wait_until(are_all_cut_off, "the server to give up")


def test_history_is_kept_beside_the_hint_and_not_in_the_pool(pool, host_state):
    pool.sync()
    file = host_state / f"{pool.status()['pool_id']}.history"
    file.write_text('{"hour": {"points": [7, {"time": "x"}, {"time": 18446744073709551615}]}, "day": []}')
    with serving(pool.mountpoint) as site:
        points = wait_until(lambda: site.json("/api/history")["hour"]["points"], "a sample")
    assert points[0]["available_bytes"] == pool.status()["available_bytes"]
    assert json.loads(file.read_text())["hour"]["points"][0]["time"] == points[0]["time"]
    assert os.listdir(pool.mountpoint) == []


def test_mistakes_are_explained(pool, scratch):
    (scratch / "open").write_text("x" * 32)
    (scratch / "short").write_text("secret")
    (scratch / "short").chmod(0o600)
    with serving(pool.mountpoint) as site:
        for words, status, reason in [
                (["--listen", "7377"], 2, "no address and port"), (["--host", "nas:80"], 2, "without a port"),
                (["--listen", f"127.0.0.1:{site.port}"], 1, "Choose another"),
                (["--token-file", scratch / "open"], 1, "chmod 600"),
                (["--token-file", scratch / "short"], 1, "16 to 256")]:
            assert reason in terrace("web", *words, pool.mountpoint, status=status).stderr
