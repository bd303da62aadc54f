"""The engine with simulated RSVP-TE speakers: when orders go out, and what refusals lead to."""

from dataclasses import replace

import pytest

from controllers.errors import LabError
from controllers.lsp import Constraints, Lsp, Request
from controllers.policy import Reject
from controllers.signalling.base import agent_config
from controllers.signalling.transport import START, SimulatedTransport
from controllers.tables import Classifier, Fec, Label
from controllers.te.notifications import Listener
from controllers.topology import Topology
from tests.controllers.test_rsvp_equality import assert_routers_are_empty, speakers_sessions
from tests.support import M, SimAdmission, policy, topology

NO_BANDWIDTH = "requested bandwidth unavailable, at {} (1/2)"


def delayed(*links):
    network = topology(*links)
    slow = [replace(link, delay_s=0.01) for link in network.links]
    return Topology("test", network.routers.values(), slow)


def diamond():
    return delayed(("A B", 4), ("B D", 4), ("A C", 10, 2), ("C D", 10, 2))


class Lab(SimAdmission):
    """`sent` has the messages, and `setups` the set-up times."""

    def __init__(self, options="", network=None, name="cspf", **settings):
        self.sent, self.setups, self.restarts = [], [], []
        choice = f"{{name: {name}, signalling: rsvp, {options}}}"
        super().__init__(network or diamond(), choice, **settings)
        self.signalling = self.engine.signalling
        self.wait(1)

    def message(self, sent):
        self.sent.append(sent)

    def signalled(self, lsp, setup_s):
        self.setups.append((lsp, round(setup_s, 6)))

    def agent_restarted(self, router):
        self.restarts.append(router)

    @property
    def routers(self):
        return self.signalling.channel.simulated

    def shrink_link(self, router, link, by_mbps):
        """Take bandwidth from one router's link, without the engine's knowledge."""
        self.routers.agents[router]._procedures.admission._links[link].free[-1] -= by_mbps * M

    def fail(self, *links):
        self.admission.set_failed_links(links)

    def errors(self):
        self.wait(0.1)
        return {(each.lsp, each.detail) for each in self.sent if each.kind == "PathErr"}

    def watch(self, seconds, *names):
        """Each change of where these flows' packets go, with its time from now in ms."""
        start, seen = self.engine.now, [(0, *map(self.travelled, names))]
        while (due := self.admission.next_timer) is not None and due <= start + seconds:
            self.admission.advance(due)
            if (ways := tuple(map(self.travelled, names))) != seen[-1][1:]:
                seen.append((round(1000 * (due - start)), *ways))
        return seen

    def submit(self, name, mbps, **fields):
        outcomes = []
        request, *fecs = self._made(name, "A", "D", mbps, fields)
        self.admission.submit_request(request, fecs, (), outcomes.append)
        return outcomes


def test_a_request_is_answered_after_the_round_trip_with_the_routers_labels():
    lab = Lab()
    outcomes = lab.submit("x", 1)
    assert lab.watch(1, "x") == [(0, None), (40, "A-B-D")] and outcomes == [None]
    told = [(round(each.at_s, 6), each.kind, each.source, each.target) for each in lab.sent]
    assert told == [
        (1.0, "Path", "A", "B"),
        (1.01, "Path", "B", "D"),
        (1.02, "Resv", "D", "B"),
        (1.03, "Resv", "B", "A"),
    ]
    (label,), signalling = lab.walk("x").hops[0].labels, lab.signalling
    assert f"label {label}" == lab.sent[-1].detail and lab.setups == [("x", 0.04)]
    assert signalling.labelling("x").labels == signalling.pushed("x") == (label,)
    assert signalling.stacks("x") == [(label,)]
    met = signalling.entries(lab.fecs["x"][1])
    assert [each.key for each in met] == [lab.fecs["x"], ("B", Label(label))]
    assert {each.key: each for each in met} == lab.tables.entries


@pytest.mark.parametrize(
    ("protection", "seen"),
    [
        # 10 ms for the PathErr from B, and 40 ms for the new Path and its Resv.
        (None, [(0, None), (50, "A-C-D")]),
        ("link", [(0, "A-B-A-C-D"), (1040, "A-C-D")]),
        ("path", [(0, None), (10, "A-C-D")]),
    ],
)
def test_an_outage_lasts_until_the_head_end_has_acted(protection, seen):
    lab = Lab()
    given = Constraints(protect=True, protection=protection) if protection else Constraints()
    lab.ask("x", "A", "D", constraints=given)
    lab.fail(1)
    assert lab.watch(5, "x") == seen


def test_the_routers_preempt_the_engines_victim_and_not_their_own_choice():
    lab = Lab("preemption: BN")
    for name, mbps, priority in ("large", 3, 7), ("small", 1, 5):
        lab.ask(name, "A", "D", mbps, priority=priority)
    lab.ask("urgent", "A", "D", 1, priority=0, pinned=True, explicit_path=tuple("ABD"))
    assert lab.errors() == {("small", "preempted, at B (2/5)")}
    assert [lab.travelled(x) for x in ("large", "small", "urgent")] == ["A-B-D", "A-C-D", "A-B-D"]
    kinds = [each.kind for each in lab.sent if each.lsp == "small"]
    assert kinds[4] == "PathErr" and "Path" in kinds[5:]


def test_a_victim_moves_even_if_the_routers_see_no_need_to_preempt_it():
    lab = Lab("preemption: PB")
    lab.ask("weak", "A", "D", 4)
    for router, link in ("A", 0), ("B", 1):
        lab.shrink_link(router, link, -10)
    lab.submit("urgent", 1, priority=0, pinned=True, explicit_path=tuple("ABD"))
    assert lab.watch(5, "weak") == [(0, "A-B-D"), (80, "A-C-D")]


def test_an_order_waits_for_the_tear_that_frees_its_bandwidth():
    network = delayed(("A B", 10), ("B C", 10), ("C D", 4))
    lab = Lab(network=network)
    lab.ask("old", "A", "D", 4)
    lab.admission.release("old")
    assert not isinstance(lab.ask("new", "C", "D", 4, priority=0), Reject)
    assert not lab.errors()
    (path,) = (each for each in lab.sent if each.lsp == "new" and each.kind == "Path")
    (tear,) = (each for each in lab.sent if each.kind == "PathTear" and each.source == "C")
    assert path.at_s == pytest.approx(tear.at_s)


def test_two_lsps_swap_full_paths_and_lose_nothing():
    lab = Lab(network=delayed(("A B", 4), ("B D", 4), ("A C", 4, 2), ("C D", 4, 2)))
    lab.ask("x", "A", "D", 4)
    lab.ask("y", "A", "D", 4)
    x, y = lab.engine.ted.lsps.values()
    lab.engine.move(Lsp(x.request, y.path), "swap")
    lab.engine.move(Lsp(y.request, x.path), "swap")
    seen = lab.watch(5, "x", "y")
    # A round trip for each, and between them 10 ms for the first one's tear to reach B.
    assert seen[-1] == (90, "A-C-D", "A-B-D") and all(all(each[1:]) for each in seen)
    assert not lab.errors()
    assert {each.bandwidth_bps for each in lab.signalling.sessions()} == {4 * M}


def test_what_a_failure_has_cut_off_is_cleared_for_a_new_lsp():
    lab = Lab(network=delayed(("A B", 10), ("B C", 4), ("A C", 1, 5), ("E B", 10)))
    lab.ask("cut", "A", "C", 3, protect=True)
    lab.ask("bystander", "E", "C", 1)
    lab.fail(0, 2)
    assert not isinstance(lab.ask("new", "E", "C", 3, priority=0), Reject)
    assert lab.travelled("bystander") == "E-B-C"
    assert not any("preempted" in why for _, why in lab.errors())


def test_lsps_share_a_bypass_until_the_last_has_gone():
    lab = Lab()
    for name in "xy":
        lab.ask(name, "A", "D", protect=True)

    def bypasses():
        return {each.lsp for each in speakers_sessions(lab.engine) if each.lsp not in ("x", "y")}

    assert bypasses() == {"bypass A-C-D-B", "bypass B-A-C-D"}
    way, labels = lab.signalling.labelling("x").bypasses[0]
    keys = set(zip(way.routers[1:], map(Label, labels), strict=False))
    assert len(keys) == 2
    assert all(lab.signalling.is_on_bypass(lab.tables.entries[key]) for key in keys)
    assert not any(map(lab.signalling.is_on_bypass, lab.signalling.transit("x")))
    lab.admission.release("x")
    lab.wait(20)
    assert len(bypasses()) == 2
    lab.admission.release("y")
    lab.wait(20)
    assert_routers_are_empty(lab)


def test_a_bypass_that_the_routers_lose_protects_nothing():
    lab = Lab("rsvp: {refresh: 1s}")
    lab.ask("x", "A", "D", protect=True)
    lab.routers.kill("C")
    lab.wait(7)
    assert not any(lab.signalling.bypasses("x").values()) and lab.travelled("x") == "A-B-D"
    lab.routers.start("C")
    lab.wait(20)
    assert all(lab.signalling.bypasses("x").values())


def test_a_request_that_moves_between_static_routes_and_a_trunk_loses_nothing():
    lab = Lab("lsp_setup: {horizon: 30s}", delayed("A B", "B C", "C D"))
    lab.ask("first", "A", "D", 0.5)
    assert lab.admission.lsps_of("first") == ["A->B", "B->C", "C->D"] and not lab.sent
    lab.submit("second", 5)
    assert lab.watch(10, "first") == [(0, "A-B-C-D")]
    assert lab.walk("first").hops[0].labels == lab.signalling.pushed("auto-1") != ()
    assert {router for router, match in lab.tables.entries if isinstance(match, Fec)} == {"A"}


def test_matched_traffic_leaves_a_removed_lsp_at_once():
    lab, match = Lab(), Classifier("10.4.0.0/16", None, None, None)
    lab.configure("web", "A", "D", constraints=Constraints(match=match))
    assert ("A", match) in lab.tables.entries
    lab.admission.remove_lsp("web")
    lab.wait(0)
    assert ("A", match) not in lab.tables.entries


def test_what_the_routers_refuse_leaves_all_as_it_was():
    lab = Lab()
    lab.configure("x", "A", "D", 1)
    before = lab.everything()
    lab.shrink_link("B", 1, 2.5)
    lab.shrink_link("C", 3, 10)
    assert lab.configure("wide", "A", "D", 2) == Reject(NO_BANDWIDTH.format("B"))
    assert lab.ask("huge", "A", "D", 8) == Reject(NO_BANDWIDTH.format("C"))
    assert lab.admission.resize_lsp("x", 2 * M) == Reject(NO_BANDWIDTH.format("B"))
    assert lab.admission.reroute_lsp("x", list("ACD")) == Reject(NO_BANDWIDTH.format("C"))
    lab.wait(10)
    assert lab.everything() == before and list(lab.admission.configured) == ["x"]
    said = [(each.name, each.what) for each in lab.said_of_lsps]
    assert said[:2] == [("x", "placed"), ("wide", "rejected")]
    assert lab.admission.resize_lsp("x", 1_500_000) is None and lab.sizes() == {"x": 1.5}


def test_a_pair_that_is_refused_one_way_is_not_left_half_up():
    lab = Lab()
    lab.shrink_link("D", 1, 3)
    assert lab.configure("no", "A", "D", 1, back_bps=2 * M) == Reject(NO_BANDWIDTH.format("D"))
    assert [each.what for each in lab.said_of_lsps] == ["rejected"]
    lab.wait(10)
    assert_routers_are_empty(lab)
    lab.configure("yes", "A", "D", 1, back_bps=M)
    lab.shrink_link("C", 2, 10)
    assert lab.admission.reroute_lsp("yes", list("ACD")) == Reject(NO_BANDWIDTH.format("C"))
    assert (lab.travelled("yes"), lab.travelled("yes.back")) == ("A-B-D", "D-B-A")
    assert [str(lsp.path) for lsp in lab.engine.ted.lsps.values()] == ["D-B-A", "A-B-D"]


def test_an_lsp_whose_new_path_is_refused_is_down_and_tried_again():
    lab = Lab()
    lab.ask("x", "A", "D")
    lab.shrink_link("C", 3, 10)
    lab.fail(1)
    lab.wait(0.5)
    assert (lab.state("x"), lab.travelled("x")) == ("down", None)
    assert not any(lab.engine.ted.reserved)
    lab.shrink_link("C", 3, -10)
    lab.wait(2)
    assert (lab.state("x"), lab.travelled("x")) == ("up", "A-C-D")
    assert [each.what for each in lab.said] == ["placed", "down", "moved"]


def test_a_request_that_is_preempted_before_its_answer_is_rejected():
    lab = Lab("preemption: PB")
    pinned = {"pinned": True, "explicit_path": tuple("ABD")}
    weak, strong = (lab.submit(f"x{n}", 4, priority=p, **pinned) for n, p in enumerate([7, 0]))
    lab.admission.await_answers()
    assert "by x1 on link A->B" in weak[0].reason and strong == [None]
    assert [(each.name, each.what) for each in lab.said] == [("x0", "rejected"), ("x1", "placed")]
    assert list(lab.engine.admitted) == list(lab.admission.requests.names) == ["x1"]


def test_a_trunk_that_may_not_grow_keeps_its_size_and_its_requests():
    lab = Lab("classes: off", name="team")
    lab.ask("x", "A", "D", 5)
    lab.shrink_link("C", 3, 4)
    assert lab.ask("y", "A", "D", 4) == Reject(NO_BANDWIDTH.format("C"))
    assert (lab.sizes(), lab.travelled("x")) == ({"auto-1": 5}, "A-C-D")
    assert lab.engine.admitted["auto-1"].request.demand_bps == 5 * M


def test_the_engine_follows_a_head_end_that_has_switched_to_its_standby():
    lab = Lab("rsvp: {refresh: 1s}")
    lab.ask("x", "A", "D", constraints=Constraints(protect=True, protection="path"))
    lab.routers.sense({1})  # The engine is not told.
    lab.wait(0.5)
    assert str(lab.engine.ted.lsps["x"].path) == lab.travelled("x") == "A-C-D"


@pytest.mark.parametrize("router", "ABD")
def test_a_restarted_speaker_gets_its_orders_again(router):
    lab = Lab("rsvp: {refresh: 1s}")
    lab.ask("x", "A", "D", protect=True)
    lab.routers.start(router)
    assert lab.watch(30, "x") == [(0, "A-B-D")] and lab.restarts == [router]
    assert set(lab.signalling.sessions()) == set(speakers_sessions(lab.engine))
    assert all(not lab.tables.walk(*lab.fecs["x"], {link}).dropped for link in (0, 1))
    lab.admission.release("x")
    lab.wait(30)
    assert_routers_are_empty(lab)


def test_a_dead_head_end_is_an_error_and_a_dead_transit_router_a_refusal():
    lab = Lab()
    lab.routers.kill("B")
    assert lab.ask("x", "A", "D") == Reject("no answer came within 10 s")
    with pytest.raises(LabError, match="the RSVP-TE speaker of B has not answered for 30 s"):
        lab.ask("y", "B", "D")


@pytest.mark.parametrize(("options", "about"), [("", 4), ("rsvp: {refresh: 2s}", 60)])
def test_the_refresh_period_is_an_option(options, about):
    lab = Lab(options)
    lab.ask("x", "A", "D")
    lab.wait(120)
    counts = lab.signalling.message_counts()
    assert counts["A", "Path"] == 1 and counts["A", "Path refresh"] == pytest.approx(about, rel=0.3)


def test_a_what_if_decides_as_the_lab_would_and_sends_nothing():
    lab = Lab("preemption: PB, what_if: true")
    lab.ask("x", "A", "D", 4, protect=True)
    lab.ask("y", "A", "D", 10)
    lab.wait(0)
    before, sent = lab.everything(), len(lab.sent)
    assert "it left y without a path" in lab.ask("urgent", "A", "D", 8, priority=0).reason
    trial = lab.admission.what_if_copy(Listener())
    trial.release("y")
    assert str(trial.add_lsp(Request("z", "A", "D", 8 * M), Fec("D", 9)).path) == "A-C-D"
    trial.set_failed_links({1})
    assert trial.requests.state(("x",)) == "bypassed"
    assert trial.signalling.labelling("x") == lab.signalling.labelling("x")
    lab.wait(5)
    assert lab.everything() == before and len(lab.sent) == sent


class Host:
    """A backend's speakers, whose clock is 500 s ahead. It applies their entries itself."""

    def __init__(self, lab):
        config = agent_config(diamond(), policy("{name: cspf, signalling: rsvp}"), True, 1.0)
        self.lab, self.routers = lab, SimulatedTransport(config)
        self.routers.reports(500 + lab.engine.now)

    def order_agent(self, router, order):
        self.routers.order(router, order)

    def agent_reports(self, cursor, wait_s):
        reports = self.routers.reports(max(self.routers.now, 500 + self.lab.engine.now))
        reports = reports or (self.routers.await_reports(wait_s) if wait_s else [])
        return START, reports


def test_with_a_backend_the_controller_only_mirrors_and_tells_times_on_its_own_clock():
    lab = Lab()
    lab.signalling.connect(host := Host(lab), polled=True)
    lab.ask("x", "A", "D")
    lab.wait(1)
    assert lab.engine.installer.entries == host.routers.tables.entries != {}
    assert not lab.tables.entries
    assert [each.at_s for each in lab.sent] == pytest.approx([1.0, 1.01, 1.02, 1.03])
