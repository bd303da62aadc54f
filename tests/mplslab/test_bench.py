"""`bench` works, at small sizes. What it measures is not judged here."""

import json

import pytest

from experiments.bench.figures import BenchmarkFigure, BenchmarkTarget
from tests.mplslab.test_cli import mplslab

pytestmark = pytest.mark.slow


def figures(*names, cwd):
    done = mplslab("bench", *names, "--quick", "--json", cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return {each["name"]: each["figures"] for each in json.loads(done.stdout)}


def test_a_target_is_on_the_figure_or_on_its_ratio():
    assert BenchmarkFigure("", 3, "s", BenchmarkTarget("at most", 0.5, True), baseline=6).met
    assert not BenchmarkFigure("", 3, "s", BenchmarkTarget("at most", 0.5), baseline=6).met
    assert not BenchmarkFigure("", 999, "", BenchmarkTarget("at least", 1000)).met
    assert BenchmarkFigure("", 3, "s").met is None


def test_the_model_is_measured_beside_its_baselines(tmp_path):
    found = figures("help", "placement", "team", cwd=tmp_path)
    for figure in (found["help"][0], found["placement"][0], found["team"][-1]):
        assert figure["ratio"] == figure["value"] / figure["baseline"]
        assert figure["met"] is None
    assert 0 < found["team"][0]["value"] <= 500
    wrong = mplslab("bench", "placment", cwd=tmp_path)
    assert (wrong.returncode, "did you mean 'placement'" in wrong.stderr) == (2, True)


def test_the_studies_are_timed_through_their_commands(tmp_path):
    found = figures("optimal", "survey", "series", "preemption", cwd=tmp_path)
    assert [0 <= found["optimal"][place]["value"] <= 1 for place in (1, 4)] == [True, True]
    assert (
        "14 failures" in found["survey"][0]["what"] and "6 matrices" in found["series"][0]["what"]
    )
    assert all(each["ratio"] > 0 for each in (*found["preemption"], *found["survey"]))


@pytest.mark.packets
@pytest.mark.shared_core
def test_lsps_installed_in_bulk_carry_probes_and_both_kinds_of_network_answer(root, tmp_path):
    found = figures("forwarding", "install", cwd=tmp_path)
    trip, sent, lost = found["forwarding"]
    assert sent["value"] < 5 and lost["value"] < 50  # The links of core10 carry 5 Mb/s.
    assert min(trip["value"], trip["baseline"], sent["value"], sent["baseline"]) > 0
    *_, held, carried = found["install"]
    assert held["value"] > 450 and carried["value"] == 10
