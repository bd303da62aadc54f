import pytest

from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from controllers.policy import Reject
from tests.support import Desk, M, diamond, topology

EF, AF, BE = TrafficClass


def most(desk, kind, priority):
    """The largest request that is admitted, in steps of 0.1 Mb/s."""
    for tenths in range(25, 0, -1):
        name = f"probe-{len(desk.fecs)}"
        outcome = desk.ask(name, "A", "B", tenths / 10, traffic_class=kind, priority=priority)
        if not isinstance(outcome, Reject):
            return tenths / 10
    return 0


@pytest.mark.parametrize(
    ("classes", "voice"), [("{model: mam, EF: 40%, BE: 80%}", 0.5), ("{model: rdm, EF: 60%}", 1.0)]
)
def test_what_is_left_for_voice_and_data_under_each_model(classes, voice):
    def link():
        desk = Desk(topology(("A B", 2.5)), f"{{name: cspf, preemption: PB, classes: {classes}}}")
        desk.ask("voice", "A", "B", 0.5, traffic_class=EF, priority=0)
        desk.ask("data", "A", "B", 1.8, priority=1)
        return desk

    assert most(link(), EF, 0) == voice
    assert most(link(), BE, 1) == 0.2


def test_dolls_count_the_inner_classes_and_maximum_allocation_does_not():
    for model, left in (("mam", 1.5), ("rdm", 0.5)):
        limits = f"{{model: {model}, EF: 40%, AF: 60%}}"
        desk = Desk(topology(("A B", 2.5)), f"{{name: cspf, classes: {limits}}}")
        desk.ask("voice", "A", "B", 1, traffic_class=EF)
        assert most(desk, AF, 7) == left


def test_each_class_routes_on_its_own_virtual_network():
    desk = Desk(diamond(), "{name: cspf, classes: {EF: 25%}}")
    desk.ask("voice", "A", "D", 1, traffic_class=EF)
    desk.ask("data", "A", "D", 1)
    assert (desk.travelled("voice"), desk.travelled("data")) == ("A-C-D", "A-B-D")
    assert desk.ask("more", "A", "D", 2, traffic_class=EF).reason.endswith(
        "link A->C has 1.5 Mb/s free within the limit of EF, and 2 Mb/s is needed: "
        "500 kb/s is missing"
    )


def test_a_full_class_preempts_only_its_own_kind():
    desk = Desk(topology(("A B", 4)), "{name: cspf, preemption: PB, classes: {EF: 25%}}")
    desk.ask("data", "A", "B", 1, priority=7)
    desk.ask("voice", "A", "B", 1, traffic_class=EF, priority=3)
    desk.ask("urgent", "A", "B", 1, traffic_class=EF, priority=0)
    assert desk.sizes() == {"data": 1, "urgent": 1}


@pytest.mark.parametrize(("limit", "route"), [("100%", "A-C-B"), ("70%", "A-B")])
def test_ars_moves_an_lsp_only_where_its_class_has_room(limit, route):
    network = topology(("S A", 9), ("A B", 5), ("A C", 3), ("C B", 3))
    desk = Desk(network, f"{{name: ars, max_extra_hops: 1, classes: {{EF: {limit}, BE: 60%}}}}")
    desk.ask("voice", "A", "B", 3, traffic_class=EF)
    desk.ask("data", "S", "B", 2.5)
    assert desk.travelled("voice") == route


def test_policing_is_for_all_or_on_request():
    def rates(desk):
        ingresses = (desk.engine.signalling.entries(fec)[0] for _, fec in desk.fecs.values())
        return [entry.policer and entry.policer.rate_bps for entry in ingresses]

    for policy, expected in (("cspf", None), ("{name: cspf, police: true}", M)):
        desk = Desk(diamond(), policy)
        desk.ask("plain", "A", "D", 1)
        desk.ask("held", "A", "D", 2, police=True)
        desk.ask("unreserved", "A", "D", 0)
        assert rates(desk) == [expected, 2 * M, None]


def loaded(desk, mbps, times=3):
    """Readings with this load on A->B."""
    rates = (mbps * M, *[0] * (len(desk.engine.topology.arcs) - 1))
    for _ in range(times):
        desk.admission.measured([Reading(rates)])


@pytest.mark.parametrize(("measuring", "route"), [("true", "A-C-D"), ("false", "A-B-D")])
def test_unreserved_traffic_steers_new_lsps_away(measuring, route):
    desk = Desk(diamond(), f"{{name: cspf, measurement: {measuring}}}")
    loaded(desk, 1.5)
    desk.ask("x", "A", "D", 1)
    assert desk.travelled("x") == route


def test_reserved_traffic_is_not_counted_twice_even_just_after_its_release():
    desk = Desk(diamond(), "{name: cspf, measurement: true}")
    desk.ask("old", "A", "D", 1)
    loaded(desk, 1)
    desk.ask("beside", "A", "D", 1)
    desk.admission.release("old")
    loaded(desk, 2, times=1)
    desk.ask("after", "A", "D", 1)
    assert desk.travelled("beside") == desk.travelled("after") == "A-B-D"


def test_unreserved_traffic_causes_no_refusal_and_no_preemption():
    desk = Desk(topology(("A B", 2)), "{name: cspf, measurement: true, preemption: PB}")
    desk.ask("low", "A", "B", 1)
    loaded(desk, 2)
    desk.ask("high", "A", "B", 1, priority=0)
    assert desk.sizes() == {"low": 1, "high": 1}
