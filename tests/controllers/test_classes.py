import pytest

from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from controllers.policy import Reject
from tests.support import M, SimAdmission, diamond, topology

EF, AF, BE = TrafficClass


def most(te, kind, priority):
    """The largest request that is admitted, in steps of 0.1 Mb/s."""
    for tenths in range(25, 0, -1):
        name = f"probe-{len(te.fecs)}"
        outcome = te.ask(name, "A", "B", tenths / 10, traffic_class=kind, priority=priority)
        if not isinstance(outcome, Reject):
            return tenths / 10
    return 0


@pytest.mark.parametrize(
    ("classes", "voice"), [("{model: mam, EF: 40%, BE: 80%}", 0.5), ("{model: rdm, EF: 60%}", 1.0)]
)
def test_what_is_left_for_voice_and_data_under_each_model(classes, voice):
    def link():
        te = SimAdmission(
            topology(("A B", 2.5)), f"{{name: cspf, preemption: PB, classes: {classes}}}"
        )
        te.ask("voice", "A", "B", 0.5, traffic_class=EF, priority=0)
        te.ask("data", "A", "B", 1.8, priority=1)
        return te

    assert most(link(), EF, 0) == voice
    assert most(link(), BE, 1) == 0.2


def test_dolls_count_the_inner_classes_and_maximum_allocation_does_not():
    for model, left in (("mam", 1.5), ("rdm", 0.5)):
        limits = f"{{model: {model}, EF: 40%, AF: 60%}}"
        te = SimAdmission(topology(("A B", 2.5)), f"{{name: cspf, classes: {limits}}}")
        te.ask("voice", "A", "B", 1, traffic_class=EF)
        assert most(te, AF, 7) == left


def test_each_class_routes_on_its_own_virtual_network():
    te = SimAdmission(diamond(), "{name: cspf, classes: {EF: 25%}}")
    te.ask("voice", "A", "D", 1, traffic_class=EF)
    te.ask("data", "A", "D", 1)
    assert (te.travelled("voice"), te.travelled("data")) == ("A-C-D", "A-B-D")
    assert te.ask("more", "A", "D", 2, traffic_class=EF).reason.endswith(
        "link A->C has 1.5 Mb/s free within the limit of EF, and 2 Mb/s is needed: "
        "500 kb/s is missing"
    )


def test_a_full_class_preempts_only_its_own_kind():
    te = SimAdmission(topology(("A B", 4)), "{name: cspf, preemption: PB, classes: {EF: 25%}}")
    te.ask("data", "A", "B", 1, priority=7)
    te.ask("voice", "A", "B", 1, traffic_class=EF, priority=3)
    te.ask("urgent", "A", "B", 1, traffic_class=EF, priority=0)
    assert te.sizes() == {"data": 1, "urgent": 1}


@pytest.mark.parametrize(("limit", "route"), [("100%", "A-C-B"), ("70%", "A-B")])
def test_ars_moves_an_lsp_only_where_its_class_has_room(limit, route):
    network = topology(("S A", 9), ("A B", 5), ("A C", 3), ("C B", 3))
    te = SimAdmission(
        network, f"{{name: ars, max_extra_hops: 1, classes: {{EF: {limit}, BE: 60%}}}}"
    )
    te.ask("voice", "A", "B", 3, traffic_class=EF)
    te.ask("data", "S", "B", 2.5)
    assert te.travelled("voice") == route


def test_policing_is_for_all_or_on_request():
    def rates(te):
        ingresses = (te.engine.signalling.entries(fec)[0] for _, fec in te.fecs.values())
        return [entry.policer and entry.policer.rate_bps for entry in ingresses]

    for policy, expected in (("cspf", None), ("{name: cspf, police: true}", M)):
        te = SimAdmission(diamond(), policy)
        te.ask("plain", "A", "D", 1)
        te.ask("held", "A", "D", 2, police=True)
        te.ask("unreserved", "A", "D", 0)
        assert rates(te) == [expected, 2 * M, None]


def loaded(te, mbps, times=3):
    """Readings with this load on A->B."""
    rates = (mbps * M, *[0] * (len(te.engine.topology.arcs) - 1))
    for _ in range(times):
        te.admission.measured([Reading(rates)])


@pytest.mark.parametrize(("measuring", "route"), [("true", "A-C-D"), ("false", "A-B-D")])
def test_unreserved_traffic_steers_new_lsps_away(measuring, route):
    te = SimAdmission(diamond(), f"{{name: cspf, measurement: {measuring}}}")
    loaded(te, 1.5)
    te.ask("x", "A", "D", 1)
    assert te.travelled("x") == route


def test_reserved_traffic_is_not_counted_twice_even_just_after_its_release():
    te = SimAdmission(diamond(), "{name: cspf, measurement: true}")
    te.ask("old", "A", "D", 1)
    loaded(te, 1)
    te.ask("beside", "A", "D", 1)
    te.admission.release("old")
    loaded(te, 2, times=1)
    te.ask("after", "A", "D", 1)
    assert te.travelled("beside") == te.travelled("after") == "A-B-D"


def test_unreserved_traffic_causes_no_refusal_and_no_preemption():
    te = SimAdmission(topology(("A B", 2)), "{name: cspf, measurement: true, preemption: PB}")
    te.ask("low", "A", "B", 1)
    loaded(te, 2)
    te.ask("high", "A", "B", 1, priority=0)
    assert te.sizes() == {"low": 1, "high": 1}
