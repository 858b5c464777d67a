"""Help, man pages, completion, metrics and colour."""

import os
import pty
import re
import shutil
import subprocess

import pytest

from harness import MIB, SOURCE, TERRACE, move_contents, random_bytes, run, terrace, wait_until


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
