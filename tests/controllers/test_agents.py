"""The agents' protocol, and the two papers' strategies, message by message."""

import pytest

from controllers.errors import InputError
from controllers.lsp import Request, TrafficClass
from controllers.measurement.counters import Reading
from controllers.policy import Reject
from controllers.signalling.agents import messages
from controllers.signalling.agents.messages import LinkState, Message
from controllers.signalling.agents.orders import LspState
from controllers.signalling.agents.reallocation import MonitorAgent, Trigger
from experiments.scenario.reading.fields import FieldError
from tests.controllers.agent_support import Agency
from tests.support import M, diamond, flows_of, policy, simulated, topology


def line():
    return topology("A B", "B C", "C D")


def test_an_lsp_is_reused_then_resized_then_created_and_then_a_request_is_rejected():
    agency = Agency(diamond(), "lsp-creation")
    agency.ask("first", "A", "D", 1)
    assert agency.talk() == ["A>B path", "B>D path", "D>B resv", "B>A resv"]
    agency.admission.release("first")
    agency.ask("reuses", "A", "D", 0.5)
    assert (agency.talk(), agency.sizes()) == ([], {"auto-1@A": 1})
    agency.ask("resizes", "A", "D", 1)
    assert (len(agency.talk()), agency.sizes()) == (4, {"auto-1@A": 2})
    agency.ask("creates", "A", "D", 3)
    assert (agency.travelled("resizes"), agency.travelled("creates")) == ("A-B-D", "A-C-D")
    before = agency.everything()
    assert "does not know of a path with room" in agency.ask("rejected", "A", "D", 8).reason
    assert agency.everything() == before
    assert agency.held() == agency.mirrored()


def test_each_class_has_its_own_lsps_within_its_own_share():
    agency = Agency(line(), "{name: lsp-creation, classes: {EF: 20%}}")
    agency.ask("data", "A", "D", 5)
    agency.admission.release("data")
    assert agency.ask("too much", "A", "D", 3, traffic_class=TrafficClass.EF).reason
    agency.ask("voice", "A", "D", 2, traffic_class=TrafficClass.EF)
    assert sorted(agency.sizes().values()) == [2, 5]


def test_an_lsp_is_torn_down_on_request_or_when_it_has_long_been_empty():
    agency = Agency(line(), "{name: lsp-creation, idle: 10s}")
    for name, egress in (("x", "C"), ("y", "D")):
        agency.ask(name, "A", egress)
    with pytest.raises(InputError, match="carries 1 request"):
        agency.admission.remove_lsp("auto-1@A")
    agency.admission.release("x")
    agency.admission.release("y")
    agency.talk()
    agency.admission.remove_lsp("auto-1@A")
    agency.wait(9)
    assert (agency.talk(), agency.sizes()) == (["A>B tear", "B>C tear"], {"auto-2@A": 1})
    agency.wait(4)
    assert (agency.held(), agency.sizes(), agency.tables.entries) == ({}, {}, {})


@pytest.mark.parametrize("php", [True, False])
def test_the_tables_hold_the_labels_that_were_handed_out_downstream(php):
    agency = Agency(line(), "lsp-creation", php=php)
    for _ in range(7):  # So that C's next label is not the one that the engine would take.
        agency.transport.agents["C"].transit.labels.take("C", TrafficClass.BE)
    agency.ask("x", "A", "D")
    labels = (200, 307, 400)[: 3 - php]
    answers = [message.labels for _, _, message in agency.heard if message.kind == "resv"]
    assert answers == [labels[2:], labels[1:], labels]
    assert agency.engine.signalling.labelling("auto-1@A").labels == labels
    assert agency.travelled("x") == "A-B-C-D"


def test_a_head_end_learns_of_a_full_link_only_by_being_refused_there():
    agency = Agency(topology("A X", ("X D", 1), "X Y", "Y D", "Y E", ("D E", 10)), "lsp-creation")
    agency.ask("fills", "X", "D")
    agency.talk()
    agency.ask("blind", "A", "D")
    assert agency.talk()[:3] == ["A>X path", "X>A refuse", "A>X path"]
    agency.ask("knows", "A", "D", traffic_class=TrafficClass.AF)
    assert "X>A refuse" not in agency.talk()
    assert agency.travelled("blind") == agency.travelled("knows") == "A-X-Y-D"


def test_an_agent_keeps_off_traffic_that_it_has_measured_on_its_own_link():
    agency = Agency(diamond(), "{name: lsp-creation, measurement: true}")
    agency.admission.measured([Reading((1.5 * M, *[0] * 7))])
    agency.ask("x", "A", "D")
    assert agency.travelled("x") == "A-C-D"


def test_a_head_end_hears_of_a_failure_and_finds_another_path_or_waits_for_one():
    agency = Agency(diamond(), "lsp-creation")
    agency.ask("x", "A", "D")
    agency.talk()
    agency.admission.set_failed_links({1})
    assert (agency.talk()[:2], agency.travelled("x")) == (["B>A broken", "A>B tear"], "A-C-D")
    agency.admission.set_failed_links({1, 3})
    agency.wait(30)
    assert (agency.state("x"), agency.travelled("x"), agency.held()) == ("down", None, {})
    agency.admission.set_failed_links(())
    agency.wait(5)
    assert agency.travelled("x") == "A-B-D"


def test_an_lsp_comes_back_from_a_failure_that_was_too_short_for_its_agents_to_see():
    agency = Agency(line(), "lsp-creation")
    agency.ask("x", "A", "D")
    agency.transport.sense = lambda links: None
    agency.admission.set_failed_links({1})
    assert agency.travelled("x") is None
    agency.admission.set_failed_links(())
    assert agency.travelled("x") == "A-B-C-D"


def test_a_configured_lsp_is_resized_and_moved_by_its_agent():
    agency = Agency(diamond(), "fbo")
    agency.configure("x", "A", "D", 1)
    assert agency.admission.resize_lsp("x", 5 * M) is None
    assert agency.travelled("x") == "A-C-D"
    assert "room on A-B-D" in agency.admission.reroute_lsp("x", list("ABD")).reason
    agency.admission.resize_lsp("x", 2 * M)
    agency.admission.reroute_lsp("x", list("ABD"))
    agency.wait(1)
    assert (agency.travelled("x"), agency.held()) == ("A-B-D", {"A->B": 2, "B->D": 2})


def test_what_agents_cannot_do_is_refused_with_the_reason():
    agency = Agency(line(), "alp")
    assert "no bypasses" in agency.configure("safe", "A", "D", protect=True).reason
    assert "one way at a time" in agency.ask("call", "A", "D", back_bps=M).reason
    agency.configure("near", "A", "B")
    agency.configure("far", "B", "D")
    assert "not on a chain" in agency.ask("both", "A", "D", via=["near", "far"]).reason


def test_the_engine_installs_nothing_that_overbooks_whatever_an_agent_reports():
    agency = Agency(diamond(), "lsp-creation")
    claim = LspState(Request("liar", "A", "D", 3 * M), False, (0, 2), (200,))
    agency.transport.agents["A"].node.reports.append(claim)
    agency.ask("honest", "A", "D", 2)
    assert list(agency.admission.signalling.warnings) == [
        "The engine refused what agents agreed: "
        "LSP liar: on A-B-D, link A->B has 2 Mb/s free, and 3 Mb/s is needed: 1 Mb/s is missing."
    ]
    assert agency.sizes() == {"auto-1@A": 2}


def congested(choice, lender, lender_used=0, detour=False):
    """The path `busy` is full, and so is one of its links, which it shares with `idle`."""
    ends = {"first": ("A", "C"), "local": ("B", "D"), "far": ("E", "D")}[lender]
    links = [("A B", 10 if lender != "first" else 6), ("B C", 10), "E B"]
    links.append(("C D", 10 if lender == "first" else 6))
    links += [("C F", 10), ("F D", 10)] * detour
    agency = Agency(topology(*links), f"{{name: {choice}, rejections: 1}}")
    agency.configure("busy", "A", "D", 2)
    agency.configure("idle", *ends, 4)
    agency.ask("fills", "A", "D", 2)
    if lender_used:
        agency.ask("uses", *ends, lender_used)
    agency.wait(20)  # Until what they saw at the set-up is forgotten.
    agency.talk()
    assert agency.ask("rejected", "A", "D", 1).reason.startswith("LSP busy has 0 b/s free")
    agency.wait(1)
    assert agency.held() == agency.mirrored()
    return agency


@pytest.mark.parametrize(
    ("choice", "lender", "lends"),
    [
        ("fbo", "first", False),
        ("fno", "first", True),
        ("fno", "local", False),
        ("alp", "first", True),
        ("alp", "local", True),
        ("alp", "far", True),
    ],
)
def test_whom_each_algorithm_takes_bandwidth_from(choice, lender, lends):
    assert congested(choice, lender).sizes() == {"busy": 2 + lends, "idle": 4 - lends}


def test_a_router_asks_the_head_end_of_another_path_which_may_decline():
    asking = ["A>B path", "B>C path", "C>B lend", "B>E lend"]
    assert congested("alp", "far").talk()[:6] == [*asking, "E>B path", "B>C path"]
    agency = congested("alp", "far", lender_used=2.5)
    assert agency.talk() == [*asking, "E>B decline", "B>C decline", "C>B refuse", "B>A refuse"]
    assert agency.sizes() == {"busy": 2, "idle": 4}


def test_a_path_that_cannot_grow_is_rerouted_with_the_rest_worked_out_at_each_hop():
    agency = congested("fbo, reroute: true", "far", detour=True)
    assert (agency.travelled("fills"), agency.sizes()["busy"]) == ("A-B-C-F-D", 3)
    assert agency.held()["C->D"] == 4

    links = [("A D", 2), "A B", ("B D", 2), "B C", "C D"]
    agency = Agency(topology(*links), "{name: fbo, reroute: true, rejections: 1}")
    for name in ("fills", "rejected"):
        agency.ask(name, "A", "D", 2)
    agency.configure("unseen", "B", "D", 1)
    assert agency.travelled("fills") == "A-B-C-D"


@pytest.mark.parametrize(
    ("kind", "fates", "fired"),
    [
        ("rejections", "x..x..x.x", [3, 8]),
        ("blocking", "x....x.x.x", [7]),
        ("load", "....", [2, 3]),
        ("never", "xxxx", []),
    ],
)
def test_a_trigger_fires(kind, fates, fired):
    monitor = MonitorAgent(Trigger(kind, rejections=2, blocking=0.5, window=4, load=0.9))
    said = [monitor.is_congested(fate == "x", 7 + n, 10) for n, fate in enumerate(fates)]
    assert [n for n, congestion in enumerate(said) if congestion] == fired


def test_a_message_survives_the_wire_and_sheds_old_sightings_to_fit():
    view = tuple(LinkState(3, 1.5 + n, (10**9,) * 3) for n in range(60))
    message = Message("path", "vidéo", 1, 2, (0, 2), TrafficClass.EF, 5, 0, (200,), view=view)
    payload = messages.encode(message)
    back = messages.decode(payload, line())
    assert len(payload) <= messages.MAX_BYTES
    assert back.view and back == message._replace(view=view[: len(back.view)])


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff",
        b"[]",
        b'{"kind":"what"}',
        b'{"kind":"path","more":1}',
        b'{"kind":"path","route":[99]}',
        b'{"kind":"path","route":[0,4]}',
        b'{"kind":"path","bps":-1}',
        b'{"kind":"path","view":[[0,1,[]]]}',
    ],
)
def test_a_frame_that_is_no_message_is_ignored(payload):
    assert messages.decode(payload, line()) is None


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        ("{name: alp, step: 2}", "`step`: '2' needs a unit"),
        ("{name: alp, trigger: soon}", "`trigger`"),
        ("{name: alp, window: 0}", "`window` must be from 1"),
        ("{name: fno, load: 0%}", "more than 0%"),
        ("{name: lsp-creation, refresh: 0s}", "`refresh` must be at least"),
        ("{name: lsp-creation, preemption: PB}", "here agents do"),
        ("{name: specra, routing: [cspf, fbo]}", "fbo is run by agents"),
    ],
)
def test_a_bad_option_is_named(choice, complaint):
    with pytest.raises(FieldError, match=complaint):
        policy(choice)


def test_in_a_run_requests_are_decided_after_a_round_trip_and_compete():
    run = simulated("""
        topology:
          routers: [A, B, X, C]
          links:
            - {between: [A, X], delay: 30ms}
            - {between: [B, X], delay: 5ms}
            - {between: [X, C], delay: 5ms, capacity: 1Mbps}
        duration: 2s
        policies: [lsp-creation]
        commands:
          - 0 lsp add gone A B 1Mbps
          - 0.001 lsp del gone
          - 0.5 request far A C 1Mbps
          - 0.51 request near B C 1Mbps
          - 1 request safe A B 1Mbps protect=true
          - 1 request brief A B 1Mbps
          - 1.01 release brief
          - 1.99 request late B A 1Mbps
    """)
    flows = flows_of(run)
    times = {(event.flow, event.what): event.at_s for event in run.events}
    assert times["near", "placed"] == pytest.approx(0.53)
    assert times["far", "rejected"] == pytest.approx(0.56)
    assert times["brief", "placed"] == times["brief", "released"] == pytest.approx(1.07)
    assert "no bypasses" in flows["safe"].reason
    assert flows["late"].reason == "the run ended before the agents had decided"
    assert (run.admission.agents["A"].requests, run.admission.agents["A"].rejected) == (3, 2)
    assert not [warning for warning in run.warnings if "gone" in warning]


def test_an_event_waits_for_the_decision_on_the_request_that_it_concerns():
    network = """
        topology:
          defaults: {delay: 50ms}
          routers: [A, B, C]
          links: [{between: [A, B]}, {between: [B, C]}, {between: [A, C]}]
        duration: 2s
        policies: [lsp-creation]
    """
    run = simulated(f"""{network}
        flows: [{{name: call, from: A, to: C, rate: 1Mbps}}]
        events: [{{at: 10ms, reroute: call, path: [A, B, C]}}]
    """)
    assert flows_of(run)["call"].path == ["A", "B", "C"]

    run = simulated(f"""{network}
        commands:
          - 0 lsp add trunk A C 1Mbps
          - 0 request brief A C 1Mbps lsp=trunk
          - 0.01 release brief
          - 0.01 lsp del trunk
    """)
    assert [event.flow for event in run.events if event.what == "released"] == ["brief", None]
    assert not [warning for warning in run.warnings if "trunk" in warning]


def test_a_refresh_that_no_answer_could_keep_up_with_is_refused():
    with pytest.raises(InputError, match="round trip between A and C, which takes 400 ms"):
        simulated("""
            topology:
              defaults: {delay: 100ms}
              routers: [A, B, C]
              links: [{between: [A, B]}, {between: [B, C]}]
            duration: 1s
            policies: [{name: fbo, refresh: 200ms}]
            flows: [{name: call, from: A, to: C, rate: 1Mbps}]
        """)


def test_a_request_cannot_take_the_name_that_its_lsp_would_get():
    with pytest.raises(InputError, match="kept for the LSPs that agents make"):
        Agency(line(), "lsp-creation").ask("auto-1@A", "A", "D")


PROACTIVE = "{name: lsp-creation, proactive: true}"


def calls(agency, count, source="A", destination="C", first=0):
    for number in range(first, first + count):
        assert not isinstance(agency.ask(f"{source}{number}", source, destination), Reject)
        agency.wait(1)


def test_a_proactive_agent_reserves_ahead_for_a_growing_demand():
    operations = {}
    for choice in ("lsp-creation", PROACTIVE):
        agency = Agency(topology(("A B", 30), ("B C", 30)), choice)
        calls(agency, 11)
        operations[choice] = agency.engine.counters.setups + agency.engine.counters.resizes
    assert operations == {"lsp-creation": 11, PROACTIVE: 5}


def test_a_proactive_agent_returns_what_a_falling_demand_leaves_idle():
    agency = Agency(topology(("A B", 30), ("B C", 30)), PROACTIVE)
    calls(agency, 11)
    for number in range(10):
        agency.admission.release(f"A{number}")
        agency.wait(1)
    assert 1 <= agency.held()["A->B"] <= 4
    assert agency.held() == agency.mirrored()


@pytest.mark.parametrize("ends", ["BC", "XC", "AB"])
@pytest.mark.parametrize(("choice", "admitted"), [("lsp-creation", False), (PROACTIVE, True)])
def test_idle_bandwidth_goes_to_another_pair_only_if_agents_are_proactive(choice, admitted, ends):
    agency = Agency(topology(("A B", 3), ("B C", 3), "X B"), choice)
    calls(agency, 3)
    agency.admission.release("A0")
    agency.wait(1)
    assert isinstance(agency.ask("other", *ends), Reject) is not admitted
    assert agency.held() == agency.mirrored()
