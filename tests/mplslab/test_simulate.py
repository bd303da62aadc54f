"""`simulate` as a user runs it."""

import csv
import json
import os
import re
import signal
import sys
from pathlib import Path

import pytest

from experiments.scenario.scenario_file import load_scenario
from tests.mplslab.test_cli import example, mplslab
from tests.support import eventually, foreground

pytestmark = pytest.mark.slow

STUCK = """
import os, pathlib, time
from mplslab import Policy

class Stuck(Policy):
    time_limit_s = None  # Or a worker that was left behind would soon end by itself.

    def place(self, network, request):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        time.sleep(300)
"""


def test_the_results_are_the_same_on_one_core_or_two_and_none_is_overwritten(tmp_path):
    options = "--seeds", 3, "--tables", "--out", "out"
    first = mplslab(
        "simulate", "stream", *options, "--jobs", 2, cwd=tmp_path, PYTHONIOENCODING="ascii"
    )
    assert first.returncode == 0, first.stderr
    assert "Simulated event by event" in first.stdout
    assert "LSPs at the end (team, seed 1, simulated)" in first.stdout
    assert re.search(r"Rejected, priority 7 \(%\)[ |]+[\d.]+ \+/- [\d.]+", first.stdout)
    again = mplslab(
        "simulate", "out/simulation.json", *options, "--jobs", 1, "--json", cwd=tmp_path
    )
    result = json.loads(again.stdout)
    (earlier,) = (tmp_path / "out/earlier").iterdir()
    before = json.loads((earlier / "simulation.json").read_text(encoding="utf-8"))
    assert result | {"created": None} == before | {"created": None}
    assert (result["format"], result["simulated"], result["seeds"]) == (1, True, [1, 2, 3])
    assert {file.name for file in earlier.iterdir()} == {
        *("simulation.json", "report.html", "summary.csv", "runs.csv", "series.csv"),
        *("final-lsps.csv", "final-requests.csv"),
    }
    rejected = [run["admission"]["rejection_percent"] for run in result["runs"][3:]]
    assert len(set(rejected)) == 3
    with (tmp_path / "out/summary.csv").open() as file:
        rows = {(row["policy"], row["figure"]): row for row in csv.DictReader(file)}
    assert float(rows["team", "rejection_percent"]["mean"]) == pytest.approx(sum(rejected) / 3)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<b>Simulated.</b>" in page
    assert page.count("<svg") == 3
    assert not re.search(r"""(src|href)=["'](?!#)""", page)


def test_a_stream_too_large_for_packets_is_bad_input(tmp_path):
    done = mplslab("run", "team-medium", cwd=tmp_path)
    assert done.returncode == 2
    assert "`mplslab simulate`" in done.stderr
    assert not any(tmp_path.iterdir())


def test_the_examples_in_the_docs_are_valid(tmp_path):
    page = "docs/reference/scenarios.md"
    (tmp_path / "day.txt").write_text(example(page, "text", under="Command files"), "utf-8")
    for heading in ("Request streams", "Command files"):
        (tmp_path / "example.yaml").write_text(example(page, "yaml", under=heading), "utf-8")
        assert load_scenario(str(tmp_path / "example.yaml")).expected_requests > 1


def living(group):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            state, _, its_group = (process / "stat").read_bytes().rpartition(b")")[2].split()[:3]
        except OSError:
            continue
        found += [process.name] * (int(its_group) == group and state != b"Z")
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("ctrl_c", [True, False], ids=["interrupted", "killed"])
def test_no_worker_outlives_the_command(tmp_path, ctrl_c):
    (tmp_path / "stuck.py").write_text(STUCK)
    arguments = "simulate stream --policy stuck.py --seeds 6 --jobs 2"
    line = [sys.executable, "-m", "mplslab", *arguments.split()]
    with foreground(line, tmp_path, None, {}) as command:
        assert eventually(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        if ctrl_c:
            os.killpg(command.pid, signal.SIGINT)
            assert "Traceback" not in command.communicate(timeout=60)[1]
            assert not any((tmp_path / "results").iterdir())
    assert eventually(lambda: not living(command.pid))
