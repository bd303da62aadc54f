"""The short cuts that keep decisions quick among many LSPs change none of them."""

import copy
import random

import pytest

from controllers.lsp import TrafficClass
from controllers.policies import ars
from controllers.te import planning
from controllers.te.engine import Engine
from experiments.scenario.networks import load_topology
from tests.support import SimAdmission


def history(policy):
    network, rng = load_topology("core10"), random.Random(1)
    te = SimAdmission(network, policy)
    for number in range(500):
        ends, mbps = rng.sample(network.edge_routers, 2), rng.uniform(0.02, 0.5)
        kind, priority = rng.choice(list(TrafficClass)), rng.randrange(8)
        te.configure(str(number), *ends, mbps, traffic_class=kind, priority=priority)
        if number % 100 == 99:
            te.admission.set_failed_links(rng.sample(range(len(network.links)), number % 3))
    return te


@pytest.mark.parametrize(
    "rule", ["PB", "PN", "BN", "{theta: 1}", "{beta: 0.01, gamma: 3, theta: 0.2}"]
)
def test_the_shortlist_has_the_same_victims(rule, monkeypatch):
    policy = f"{{name: cspf, preemption: {rule}, classes: {{EF: 30%}}}}"
    monkeypatch.setattr(planning, "_MANY", 10**9)
    every = history(policy)
    monkeypatch.setattr(planning, "_MANY", 0)
    assert history(policy).said_of_lsps == every.said_of_lsps
    assert every.engine.counters.preempted > 100


def test_an_lsp_that_waits_behind_a_full_cut_misses_no_path(monkeypatch):
    policy = "{name: cspf, preemption: PB, classes: {EF: 30%}}"
    quick, names = history(policy), Engine._waiting_names
    monkeypatch.setattr(Engine, "_waiting_names", lambda self, with_room=False: names(self))
    assert history(policy).said_of_lsps == quick.said_of_lsps
    assert len(quick.engine.waiting) > 20


@pytest.mark.parametrize("policy", ["ars", "{name: ars, preemption: PB, classes: {EF: 30%}}"])
def test_ars_passes_over_no_lsp_whose_move_would_help(policy, monkeypatch):
    quick = history(policy)
    monkeypatch.setattr(ars, "able_to_help", lambda network, request, larger: larger)
    assert history(policy).said_of_lsps == quick.said_of_lsps
    assert any("to make room" in each.why for each in quick.said_of_lsps)


def test_a_copy_shares_no_table_with_its_original():
    te = history("{name: cspf, preemption: PB}")
    before, clone = copy.deepcopy(te.everything()), copy.deepcopy(te)
    clone.admission.set_failed_links({0, 3})
    for name in list(clone.admission.configured):
        clone.admission.remove_lsp(name)
    clone.wait(60)
    assert te.everything() == before and not clone.tables.entries
    te.admission.set_failed_links({1})
    assert all(map(te.travelled, te.engine.ted.lsps))
