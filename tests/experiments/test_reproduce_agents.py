"""The two papers on agents, reproduced at a tiny size."""

import csv
from statistics import fmean

import pytest

from experiments.papers import lsp_creation, reallocation
from tests.experiments import paper_support


def reproduced(paper, folder):
    _, claims, page = paper_support.reproduced(paper, folder)
    with (folder / paper / "data/runs.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {claim["published"]: claim["measured"] for claim in claims}, rows, page


def test_the_factors_of_lsp_creation_follow_from_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(lsp_creation, "QUICK", lsp_creation.runs.CreationRunSize(1, 0, ()))
    measured, rows, page = reproduced("lsp-creation", tmp_path)
    old, new = (
        [int(row["lsps"]) for row in rows if row["policy"] == name and row["requests"] != "499"]
        for name in ("cspf", "lsp-creation")
    )
    assert len(old) == 10
    factor = fmean(a / b for a, b in zip(old, new, strict=True))
    assert (measured[2.38], 1.63 in measured) == (pytest.approx(factor, abs=1e-5), True)
    assert all(f'id="lsp-creation-{key}"><svg' in page for key in (3, 4))
    last = {row["policy"]: row for row in rows if row["requests"] == "1000"}
    asked = int(last["lsp-creation"]["tear_down_requests"])
    assert int(last["lsp-creation"]["teardowns"]) == pytest.approx(asked, abs=2) and asked > 50
    assert last["proactive"]["tear_down_requests"] == last["cspf"]["tear_down_requests"] == "0"
    assert float(last["proactive"]["idle_percent"]) < float(last["lsp-creation"]["idle_percent"])


def test_table_i_of_reallocation_follows_from_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(reallocation, "QUICK", reallocation.runs.ReallocationRunSize(20, 1, ()))
    measured, rows, page = reproduced("reallocation", tmp_path)
    sent = {row["policy"]: row["agent_messages"] for row in rows if row["experiment"] == "second"}
    assert (measured[1858], measured[3814]) == (int(sent["alp with rerouting"]), int(sent["alp"]))
    assert {274, 758, 23, 3, 5.5} <= measured.keys()
    assert all(f'id="reallocation-{key}"><svg' in page for key in (7, 8))
    assert all(name in page for name in ("Free-Bandwidth-Only", "First-Node-Only", "Any-LP"))
