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


@pytest.mark.packets
def test_every_command_prints_what_the_tutorial_says(root, labs, tmp_path):
    (tmp_path / "lab").symlink_to(ROOT / "lab")
    page = (ROOT / "docs/students/tutorial.md").read_text(encoding="utf-8")
    said, command, compared = "", [], 0
    for kind, text in re.findall(r"```(\w*)\n(.*?)```", page, re.DOTALL):
        if kind in ("yaml", "python"):
            (tmp_path / text.split()[1]).write_text(text)
        elif kind == "sh":
            for line in text.splitlines():
                command = shlex.split(line.removeprefix("sudo "))
                done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
                assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
                said = done.stdout
        else:
            assert kind == "text"
            exact = "run" not in command
            printed = {words(line, exact) for line in said.splitlines()}
            assert {words(line, exact) for line in text.splitlines()} <= printed, said
            compared += 1
    assert compared == 6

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
