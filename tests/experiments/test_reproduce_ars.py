"""The reproduction of ARS, as on a machine that cannot run the lab VM."""

import pytest

from controllers.errors import SetupError
from experiments.papers import ars
from experiments.papers.ars import charts, runs
from experiments.papers.ars.runs import ArsRunSize
from experiments.papers.common import packets
from experiments.run.runner import simulate
from testbed.sandbox import machine
from tests.experiments.paper_support import reproduced
from tests.support import policy


@pytest.mark.parametrize("distribution", charts.DISTRIBUTIONS)
def test_synthetic_traffic_has_the_papers_means(distribution):
    values, size = charts.trace(3, distribution, 1), charts.LEVEL
    means = [sum(values[start : start + size]) / size for start in range(0, len(values), size)]
    assert means == pytest.approx([10, 60, 30, 70], rel=0.2)


def test_real_ospf_replaces_only_the_baseline_and_meets_no_equal_cost_paths(monkeypatch):
    monkeypatch.setattr(machine, "require_frr", lambda: None)
    modelled = runs.plan_traffic(runs.FULL)
    changed = [
        (a, b) for a, b in zip(modelled, runs.with_real_ospf(modelled), strict=True) if a is not b
    ]
    assert [(a.policy.source, b.policy.source) for a, b in changed] == [("ip", "ospf")] * 2
    before, after = changed[0]
    assert (after.experiment, after.scenario.flows) == (before.experiment, before.scenario.flows)
    split = simulate(after.scenario, policy("ecmp"))
    assert [flow.path_count for flow in split.flows] == [1] * 7


def test_without_the_vm_every_claim_is_made_and_marked_as_simulated(tmp_path, monkeypatch):
    def missing():
        raise SetupError("QEMU is not installed")

    monkeypatch.setattr(packets, "require_machine", missing)
    monkeypatch.setattr(ars, "QUICK", ArsRunSize(1, 2, 2))
    chapter, listed, page = reproduced("ars", tmp_path, packets=True)
    claims = {claim["claim"]: claim for claim in listed}
    assert {3.7, 62, 0.56, 1.7, 22.5, 4.62, 1.41, 90, 17} <= {c["published"] for c in listed}
    routes = [claim for claim in listed if claim["topic"].startswith("Tables 5 to 7")]
    assert [claim["holds"] for claim in routes] == [True] * 3
    losses = [claims[f"Table 9, {who}: loss"]["measured"] for who in ("MPLS", "ARS", "ARS, big D")]
    assert losses[0] == losses[1] > losses[2] == 0
    assert "ARS moves one and admits 4 requests, and cspf admits 3" in chapter.findings[0]
    assert all(claim["holds"] for claim in listed if claim["topic"].startswith("Section 8"))
    assert claims["Table 8, MPLS: mean hops"]["measured"] == pytest.approx(11 / 3)
    signal = claims["A chart signals a surge that nobody announced"]
    assert 0 < signal["measured"] < claims["An LSP moves off the congested link"]["measured"]
    assert "cannot run here: QEMU is not installed" in page
    assert "The baseline is modelled OSPF" in page and "FRRouting" not in page
    assert claims["Network 1: OSPF's loss (Table 1)"]["ours"].endswith("with modelled OSPF")
    for key in (2, 3, 4, "loop"):
        assert f'<figure class="chart" id="ars-{key}"><svg' in page
    assert "surge ars-loop 2" in (tmp_path / "ars/data/events.csv").read_text(encoding="utf-8")
