"""Help, man pages, completion, metrics and colour."""

import contextlib
import os
import pty
import re
import select
import shutil
import signal
import subprocess
import termios

import pytest

from harness import MIB, SOURCE, TERRACE, move_contents, random_bytes, run, terrace, terrace_json, wait_until


def commands():
    listing = terrace("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    return re.findall(r"^  (\w+(?: \w+)?)  ", listing, re.MULTILINE)


def options_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) - {"--help"}


def on_terminal(*words, **variables):
    ours, theirs = pty.openpty()
    subprocess.run([TERRACE, *words], stdout=theirs, env={"TERM": "xterm", **variables}, timeout=60)
    output = os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    return output


def watch_terminal(words, until, size=(24, 80)):
    """What a command that does not end draws, up to a pattern. Ctrl-C must then end it."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, size)
    with contextlib.ExitStack() as stack:
        process = subprocess.Popen([TERRACE, *words], stdout=theirs, stderr=theirs,
                                   env={"TERM": "xterm", "NO_COLOR": "1"},
                                   preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        for step in (lambda: os.close(ours), lambda: os.close(theirs), process.wait, process.kill):
            stack.callback(step)
        drawn = ""
        while not re.search(until, drawn, re.DOTALL):
            assert select.select([ours], [], [], 30)[0], drawn
            drawn += os.read(ours, 4096).decode()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT
    return drawn


def keys_in(value):
    if isinstance(value, dict):
        return set(value) | keys_in(list(value.values()))
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def test_help_man_page_and_reference_agree():
    page = run("man", "-l", "-", input=terrace("--man-page").stdout, env={**os.environ, "MANWIDTH": "200"})
    sections = re.split(r"^   (?=terrace )", page.stdout.split("\nMOUNT OPTIONS")[0], flags=re.MULTILINE)[1:]
    reference = (SOURCE / "docs/commands.md").read_text()
    assert len(sections) == len(commands()) >= 24
    for name, section in zip(commands(), sections):
        text = terrace(*name.split(), "--help").stdout
        assert max(map(len, text.splitlines())) <= 80, name
        assert f"  terrace {name} " in text.split("\nExample")[1]
        assert section.startswith(f"terrace {name} ") and options_in(section) == options_in(text)
        assert f"`{name} " in reference and options_in(text) <= options_in(reference)


def test_the_simulators_man_page_has_its_options():
    helps = "".join(run(TERRACE.with_name("terrace-sim"), name, "-h").stdout for name in ("papers", "replay"))
    assert options_in((SOURCE / "packaging/terrace-sim.1").read_text().replace("\\", "")) == options_in(helps)


@pytest.mark.parametrize("line, word", [("terrace reb", "rebalance"), ("terrace disk rep", "replace"),
                                        ("terrace policy --pin c", "cold"), ("terrace stats --w", "--watch"),
                                        ("terrace config /m heal", "heal-after")])
def test_each_shell_completes(line, word):
    scripts = {
        "bash": """source terrace.bash; COMP_WORDS=($LINE); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
                   _terrace; echo "${COMPREPLY[@]}" """,
        "fish": 'source terrace.fish; complete -C "$LINE"',
        "zsh": """words=(${=LINE}); CURRENT=$#words; PREFIX=$words[-1]; _files() {}
                  compadd() { print -l -- ${(M)@:#$PREFIX*} }; source ./_terrace; true"""}
    variables = {**os.environ, "LINE": line, "PATH": f"{TERRACE.parent}:{os.environ['PATH']}"}
    for shell, script in scripts.items():
        done = run(shell, "-c", script, cwd=SOURCE / "packaging/completion", env=variables)
        assert done.stdout.split() == [word], shell


def test_metrics_and_alert_rules_pass_promtool(make_pool):
    promtool = shutil.which("promtool", path=f"{TERRACE.parent}:{os.environ['PATH']}")
    if not promtool:
        pytest.skip("needs promtool, which tests/run.sh fetches")
    metrics = make_pool(create=["--name", 'a "b" \\c\n']).command("stats", "--prometheus").stdout
    run(promtool, "check", "metrics", input=metrics)
    rules = SOURCE / "packaging/alerts.yml"
    run(promtool, "check", "rules", rules)
    assert set(re.findall(r"terrace_\w+", rules.read_text())) <= set(re.findall(r"terrace_\w+", metrics))
    assert re.search(r'^terrace_state{.*state="healthy"} 1$', metrics, re.MULTILINE)


def test_colour_is_only_for_a_terminal_that_wants_it(pool):
    assert b"\x1b[32mhealthy" in on_terminal("status", pool.mountpoint)
    assert b"\x1b" not in on_terminal("status", pool.mountpoint, NO_COLOR="1")
    assert "\x1b" not in pool.command("status").stdout


def test_output_fits_80_columns_in_every_state(pool, scratch):
    (pool / "file").write_bytes(random_bytes(6 * MIB))
    pool.tier("demote")
    for lost, state in zip((None, *pool.members[2:]), ("healthy", "degraded", "damaged")):
        if lost:
            move_contents(lost, scratch / lost.name)
        wait_until(lambda: pool.status()["state"] == state, state)
        text = "".join(pool.command(name, status=(0, 3, 4)).stdout
                       for name in ("status", "stats", "where", "jobs", "config"))
        text += run("timeout", 1.5, TERRACE, "stats", "--watch", pool.mountpoint, status=124).stdout
        text = text.replace(str(pool.mountpoint.parent), "/mnt")
        print(text)
        assert "B/s" in text and [line for line in text.splitlines() if len(line) > 80] == []


def test_a_terminal_shows_a_jobs_bar_and_ctrl_c_leaves_the_job(pool):
    for i in range(4):
        (pool / f"file{i}").write_bytes(random_bytes(2 * MIB))
        pool.tier("demote")
    pool.command("config", "scrub-rate", "1K")
    drawn = watch_terminal(["scrub", pool.mountpoint], r"(\rscrub #+\.+ \d+%, [^\r]* left\x1b\[K){8}")
    assert "\n" not in drawn and [job["kind"] for job in pool.status()["jobs"]] == ["scrub"]
    frame = watch_terminal(["stats", "--watch", pool.mountpoint], r"\x1b\[J")
    assert re.search(r"job: #+\.+ scrub \d+%", frame)


def test_the_live_view_stays_within_a_small_terminal(pool):
    drawn = watch_terminal(["stats", "--watch", pool.mountpoint], r"\x1b\[J", size=(10, 40))
    lines = re.sub(r"\x1b\[\d*[A-Z]", "", drawn[:drawn.index("\x1b[J")]).split("\r\n")
    assert lines[0].startswith("terrace on ")
    assert len(lines) <= 10 and max(map(len, lines)) == 40


def status_with_lost_data_and_stuck_work(pool, scratch):
    (pool / "weak").mkdir()
    terrace("policy", "--redundancy", 0, pool / "weak")
    (pool / "weak/file").write_bytes(random_bytes(4 * MIB))
    pool.tier("demote")
    move_contents(pool.members[2], scratch / "gone")
    pool.remount()
    (pool / "weak/file").rename(pool / "file")
    return wait_until(lambda: (status := pool.status())["stuck"] and status, "work that is stuck")


def test_the_reference_has_every_json_key_and_no_other(pool, make_pool, scratch):
    (pool / "file").write_bytes(random_bytes(MIB))
    mount = pool.mountpoint
    replies = [terrace_json(*words) for words in [
        ("plan", "1T", "1T"), ("create", "--redundancy", 0, scratch / "alone"), ("tier", "demote", mount),
        ("stats", mount), ("where", mount), ("policy", mount), ("config", mount, "hot-size"),
        ("disk", "remove", "--dry-run", mount, 1), ("disk", "set", "--size", "64M", mount, 1),
        ("jobs", mount), ("snapshot", "create", "--name", "one", mount), ("snapshot", "list", mount)]]
    (scratch / "source").mkdir()
    replies.append(terrace_json("import", scratch / "source", mount))
    (pool / "limited").mkdir()
    terrace("quota", "--size", "1G", pool / "limited")
    replies += [terrace_json("quota", path) for path in (mount, pool / "limited")]
    (pool / "file").rename(pool / "moved")
    replies += [terrace_json("snapshot", command, mount, "one") for command in ("diff", "delete")]
    move_contents(pool.members[3], scratch / "away")
    replies.append(wait_until(lambda: (status := pool.status())["findings"] and status, "a finding"))
    replies.append(status_with_lost_data_and_stuck_work(make_pool(3), scratch))
    section = (SOURCE / "docs/commands.md").read_text().split("## JSON")[1].split("\n## ")[0]
    cells = [line.split(" | ", 1)[1] for line in section.splitlines()
             if line.startswith("| ") and not line.startswith("| a drive ")]  # see test_drive_health.py
    of_a_woken_disk = {"program", "job"}  # test_whole_files.py has disks that sleep
    assert keys_in(replies) | of_a_woken_disk == set(re.findall(r"`(\w+)`", "".join(cells)))
