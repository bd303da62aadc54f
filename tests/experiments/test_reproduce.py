"""The rules that claims are judged by, and a whole reproduction at a tiny size."""

import csv
import json

import pytest

from controllers.errors import InputError
from experiments.papers import team
from experiments.papers.common.claims import above, always_zero, higher, lower, near, same
from experiments.papers.reproduce import ReproduceStudy
from experiments.papers.team.runs import TeamRunSize
from experiments.progress import Observer
from experiments.studies.driver import Driver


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


def test_every_claim_is_written_with_its_verdict_and_every_figure_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(team, "QUICK", TeamRunSize(100, 2, 2, (60,), (3,), (1,), 1000))
    (chapter,) = Driver(Observer(), tmp_path, 1).run(ReproduceStudy("team", quick=True)).chapters
    claims = json.loads((tmp_path / "claims.json").read_text(encoding="utf-8"))
    assert len({claim["claim"] for claim in claims}) == len(chapter.claims)
    assert {75, 30, 15, 10, 19, 35, 0.5, 40} <= {claim["published"] for claim in claims}
    for claim in claims:
        assert (claim["paper"], claim["dataplane"]) == ("team", "sim")
        assert claim["rule"]
        assert claim["holds"] is (claim["reason"] is None)
    with (tmp_path / "team/data/runs.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["experiment"] == "medium"]
    old, new = (
        [float(row["rejection_percent"]) for row in rows if row["policy"] == policy]
        for policy in ("traditional", "team")
    )
    figure_3 = next(claim for claim in claims if "Figure 3" in claim["claim"])
    saved = [100 * (1 - ours / theirs) for ours, theirs in zip(new, old, strict=True)]
    assert figure_3["measured"] == pytest.approx(sum(saved) / 2, abs=1e-3)
    assert figure_3["interval"][0] <= figure_3["measured"] <= figure_3["interval"][1]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "This is the quick run" in page
    for key in (3, 4, 5, 6, "preemption", "pair", "load", "cost"):
        assert f'<figure class="chart" id="team-{key}"><svg' in page


def test_an_unknown_paper_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="did you mean 'team'"):
        Driver(Observer(), tmp_path / "out").run(ReproduceStudy("taem", quick=True))
    assert not (tmp_path / "out").exists()
