"""The tutorial, followed to the letter, and the examples of the guide to writing policies."""

import json
import re
import shlex
import subprocess

import pytest

from tests.mplslab.test_cli import ROOT, example
from tests.support import SimAdmission, topology

pytestmark = pytest.mark.slow


def words(line, figures):
    return " ".join((line if figures else re.sub(r"\d[\d,.]*", "#", line)).split())


def follow(folder, simulated):
    """Give each command, what it printed and what the tutorial says that it prints."""
    (folder / "lab").symlink_to(ROOT / "lab")
    page = (ROOT / "docs/students/tutorial.md").read_text(encoding="utf-8")
    said, command = "", []
    for kind, text in re.findall(r"```(\w*)\n(.*?)```", page, re.DOTALL):
        if kind in ("yaml", "python"):
            (folder / text.split()[1]).write_text(text)
        elif kind == "sh":
            for line in text.splitlines():
                command = shlex.split(line.removeprefix("sudo "))
                if simulated and command[1] == "simulate":
                    return  # It is the same with and without root.
                command += ["--dataplane", "sim"] * (simulated and command[1] in ("up", "run"))
                done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
                assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
                said = done.stdout
        else:
            assert kind == "text"
            exact = "run" not in command
            printed, told = ({words(x, exact) for x in y.splitlines()} for y in (said, text))
            yield command[1], printed, told


def test_it_can_be_followed_on_the_simulator(labs, tmp_path):
    steps = list(follow(tmp_path, simulated=True))
    assert len(steps) == 6
    for command, printed, told in steps:
        if command == "trace":  # It has no columns for the TTLs.
            told = {re.sub(r"( \S+ \d+| Label TTL IP TTL)$", "", line) for line in told}
        assert told <= printed


@pytest.mark.packets
def test_every_command_prints_what_the_tutorial_says(root, labs, tmp_path):
    steps = list(follow(tmp_path, simulated=False))
    assert [told - printed for _, printed, told in steps] == [set()] * 6

    files = tmp_path.glob("results/*/result.json")
    runs = {r["policy"]: r for file in files for r in json.loads(file.read_text())["runs"]}
    assert all(15 < flow["loss_percent"] < 30 for flow in runs["spf"]["flows"])
    assert [flow["loss_percent"] for flow in runs["cspf"]["flows"]] == [0, None]
    assert [flow["loss_percent"] for flow in runs["best_fit"]["flows"]] == [0, 0]
    (simulation,) = tmp_path.glob("results/*/simulation.json")
    rejected = dict.fromkeys(["cspf", "best_fit"], 0)
    for run in json.loads(simulation.read_text())["runs"]:
        rejected[run["policy"]] += run["admission"]["rejected"]
    assert rejected["best_fit"] > rejected["cspf"] > 0


def test_the_guides_policy_moves_an_lsp_out_of_the_way(tmp_path):
    (tmp_path / "nudge.py").write_text(example("docs/students/writing-policies.md", "python", 1))
    fish = topology(("A B", 3), ("B E", 3), ("A C", 2), ("C D", 2), ("D E", 2))
    te = SimAdmission(fish, str(tmp_path / "nudge.py"))
    for name, megabits in [("backup", 1.5), ("video", 2.5), ("more", 2)]:
        te.ask(name, "A", "E", megabits)
    paths = {name: str(lsp.path) for name, lsp in te.engine.ted.lsps.items()}
    assert paths == {"backup": "A-C-D-E", "video": "A-B-E"}
