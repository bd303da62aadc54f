"""The rules that claims are judged by, and a whole reproduction at a tiny size."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controllers.errors import InputError
from experiments.papers import pairs, team
from experiments.papers.common.claims import (
    Topic,
    above,
    always_zero,
    does_as_well,
    higher,
    lower,
    near,
    same,
)
from experiments.papers.reproduce import PAPERS, ReproduceStudy
from experiments.papers.team.runs import TeamRunSize
from experiments.progress import Observer
from experiments.studies.driver import Driver
from mplslab.cli import app
from tests.experiments.paper_support import reproduced


@pytest.mark.parametrize(
    ("verdict", "shortfall"),
    [
        (near(40, [49, 51]), None),
        (near(40, [50, 51]), "Ours is higher."),
        (near(40, [29, 30]), "Ours is lower."),
        (near(40, [None, None]), "No run gave this figure."),
        (higher([11, 21, 31.1], [10, 20, 30]), None),
        (higher([11, 21, 31.1], [10, 20, 30], much=True), "less than 1.5 times"),
        (higher([12, 19, 31], [10, 20, 30]), "cannot tell the two apart"),
        (higher([1, 1], [1, 1]), "cannot tell the two apart"),
        (higher([2], [1]), "Too few runs"),
        (lower([10, 20, 30], [11, 21, 31.1]), None),
        (lower([11, 21, 31.1], [10, 20, 30]), "the other way round"),
        (same([12, 19, 31], [10, 20, 30]), None),
        (same([11, 21, 31.1], [10, 20, 30]), "They differ."),
        (above(50, [60, 61, 62]), None),
        (above(50, [40, 60, 80]), "not clearly over 50%"),
        (always_zero([0, 0]), None),
        (always_zero([0, 1]), "with 1 of the 2 seeds"),
    ],
)
def test_a_rule_says_how_a_claim_falls_short(verdict, shortfall):
    assert verdict.shortfall is None if shortfall is None else shortfall in verdict.shortfall


CLEAR, UNCLEAR = ([11, 21, 31.1], [10, 20, 30]), ([12, 19, 31], [10, 20, 30])


@pytest.mark.parametrize(
    ("verdicts", "quick", "full"),
    [
        ([higher(*CLEAR)], "standing", "standing"),
        ([higher(*CLEAR), higher(*UNCLEAR)], "undecided", "failing"),
        ([higher(*UNCLEAR), lower(*CLEAR)], "failing", "failing"),
        ([higher([2], [1])], "undecided", "failing"),
        ([same([30, 5, 31], [10, 20, 30])], "undecided", "standing"),
        ([same(*UNCLEAR)], "standing", "standing"),
        ([higher(*CLEAR), near(40, [35, 49])], "undecided", "standing"),
    ],
)
def test_a_conclusion_is_as_strong_as_its_weakest_comparison(verdicts, quick, full):
    claim = Topic("paper").conclusion("It is so", verdicts, "It was.", "plot")
    assert (claim.kind, claim.status, claim.final().status) == ("conclusion", quick, full)
    assert (claim.mark == "too few seeds to tell") is (quick == "undecided")


def test_a_simple_policy_does_as_well_only_if_that_is_shown():
    assert does_as_well(*reversed(CLEAR)) and does_as_well(*UNCLEAR)
    assert not does_as_well(*CLEAR) and not does_as_well([30, 5, 31], [10, 20, 30])


TINY = TeamRunSize(100, 2, 2, (60,), (3,), (1,), 1000, 2)


def test_teams_claims_follow_from_its_runs_and_every_figure_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(team, "QUICK", TINY)
    chapter, claims, page = reproduced("team", tmp_path)
    assert {75, 30, 15, 10, 19, 35, 0.5, 40} <= {claim["published"] for claim in claims}
    assert not [x for x in claims if "no measurements" in x["claim"] or "always 0" in x["claim"]]
    with (tmp_path / "team/data/runs.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["experiment"] == "medium"]

    def column(policy, key):
        return [float(row[key]) for row in rows if row["policy"] == policy]

    old, new = (column(policy, "rejection_percent") for policy in ("traditional", "team"))
    figure_3, figure_5 = (
        next(x for x in claims if f"Figure {n}" in x["claim"]) for n in ("3", "5a")
    )
    saved = [100 * (1 - ours / theirs) for ours, theirs in zip(new, old, strict=True)]
    assert figure_3["measured"] == pytest.approx(sum(saved) / 2, abs=1e-3)
    assert figure_3["interval"][0] <= figure_3["measured"] <= figure_3["interval"][1]
    estimates = zip(column("team", "estimates"), column("team", "requests"), strict=True)
    assert figure_5["measured"] == pytest.approx(sum(100 * a / b for a, b in estimates) / 2)
    assert min(column("team", "checks")) > 0 == max(column("cspf", "estimates"))
    assert column("ecmp", "rejection_percent") == [0, 0]
    assert "This is the quick run" in page
    assert [claim.status for claim in chapter.conclusions].count("untestable") == 1
    for key in (3, 4, 5, 6, "preemption", "pair", "load", "packets"):
        assert f'<figure class="chart" id="team-{key}"><svg' in page


@pytest.mark.parametrize(("limit_mbps", "tried"), [(1000, [600]), (0, [600, 800, 1000])])
def test_the_warm_up_grows_until_team_has_settled(limit_mbps, tried, tmp_path, monkeypatch):
    monkeypatch.setattr(team, "QUICK", TINY)
    monkeypatch.setattr(team.runs, "WARM_UPS_S", range(600, 1001, 200))
    monkeypatch.setattr(TeamRunSize, "most_drift_mbps", limit_mbps)
    paper = team.TeamPaper(quick=True)
    others = []
    monkeypatch.setattr(team.runs, "other_jobs", lambda _, seconds: others.append(seconds) or [])
    paper.run_jobs(Driver(Observer(), workers=1))
    warm_ups = [batch.jobs[0].scenario.warm_up_s for batch in paper.batches[: len(tried)]]
    assert (warm_ups, others) == (tried, tried[-1:])


def test_claims_keep_the_fields_of_the_first_release(tmp_path, monkeypatch):
    monkeypatch.setattr(pairs, "QUICK", pairs.runs.PairsRunSize(2, 100))
    _, claims, _ = reproduced("pairs", tmp_path)
    released = Path(__file__).with_name("claims-format-1")
    old = json.loads((released / "claims.json").read_text(encoding="utf-8"))
    assert all(list(claim)[: len(old[0])] == list(old[0]) for claim in claims)
    heads = [(x / "claims.csv").read_text("utf-8").splitlines()[0] for x in (tmp_path, released)]
    assert heads[0].startswith(f"{heads[1]},")


def test_the_terminal_has_the_score_and_each_conclusion(tmp_path, monkeypatch):
    monkeypatch.setattr(pairs, "QUICK", pairs.runs.PairsRunSize(2, 100))
    words = ["reproduce", "pairs", "--quick", "--no-packets", "--jobs", "1", "--out", str(tmp_path)]
    printed = CliRunner().invoke(app, words).stdout
    claims = json.loads((tmp_path / "claims.json").read_text(encoding="utf-8"))
    standing = sum(x["kind"] == "conclusion" and x["status"] == "standing" for x in claims)
    assert f"pairs: {standing} of 5 conclusions stand" in printed
    assert "Too few seeds to tell: B keeps its lead" in printed
    assert all((x["claim"] in printed) is (x["kind"] == "conclusion") for x in claims)


@pytest.mark.slow
@pytest.mark.packets
@pytest.mark.parametrize("name", ["team", "pairs", "lsp-creation", "reallocation"])
def test_a_papers_main_comparison_runs_on_real_packets(name, root):
    packets = PAPERS[name](True).packets
    packets.run(Driver(Observer(), workers=1), wanted=True)
    assert (packets.error, len(packets.real)) == (None, 2)
    for key, (real,) in packets.real.items():
        (model,) = packets.simulated[key]
        assert (real.dataplane, real.simulated, model.simulated) == ("openflow", False, True)
        assert real.admission.requests == model.admission.requests > 20
        # On the real clock, an agent's answer may come after the next request.
        assert real.admission.rejected == pytest.approx(model.admission.rejected, abs=4)
        assert real.totals.received == pytest.approx(model.totals.received, rel=0.15)


def test_an_unknown_paper_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="did you mean 'team'"):
        Driver(Observer(), tmp_path / "out").run(ReproduceStudy("taem", quick=True))
    assert not (tmp_path / "out").exists()
