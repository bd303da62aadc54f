"""A live lab on each dataplane, through the Python client and the HTTP API.

The kernel's lab is in the VM on the real clock, so rates are low and timing is never judged.
"""

import os
import signal

import pytest

from controllers.errors import SetupError
from mplslab import InputError, Lab, LabError, Refused
from tests.conformance.conftest import REAL
from tests.support import eventually

NETWORK = """
name: diamond
defaults: {capacity: 400kbps, queue: 200}
routers: {A: {}, B: {edge: false}, C: {edge: false}, D: {}}
links:
  - {between: [A, B]}
  - {between: [B, D]}
  - {between: [A, C], metric: 2, capacity: 300kbps}
  - {between: [C, D], metric: 2, capacity: 300kbps}
"""
POLICY = {"name": "team", "lsp_setup": {"horizon": "1h", "filter": "0s"}}


@pytest.fixture(scope="module", params=["sim", *REAL])
def running(request, labs):
    file = labs / "diamond.yaml"
    file.write_text(NETWORK)
    try:
        started = Lab.up(file, dataplane=request.param, policy=POLICY, name=request.param)
    except SetupError as error:
        pytest.skip(str(error))
    with started:
        yield started


@pytest.fixture
def lab(running):
    yield running
    for stream in running.traffic():
        if stream["running"]:
            running.stop_traffic(stream["name"])
    for request in running.requests():
        running.delete_request(request["name"])
    for lsp in running.lsps():
        if lsp["kind"] == "configured":
            running.delete_lsp(lsp["name"])
    eventually(lambda: not running.lsps())
    assert not any(link["reserved_bps"] for link in running.links())
    assert running.reconcile() == {"mended": []}


@pytest.fixture
def real(lab):
    if lab.status()["simulated"]:
        with pytest.raises(InputError, match="nothing to run a command in"):
            lab.exec("A", ["true"])
        return None
    return lab.status()["dataplane"]


def figures(lab, name):
    return next(stream for stream in lab.traffic() if stream["name"] == name)


def flowing(lab, name, packets=10):
    """Wait until more of a stream's packets have arrived."""
    before = figures(lab, name)["received"]
    eventually(lambda: figures(lab, name)["received"] >= before + packets)


def send(lab, on, **options):
    name = lab.start_traffic(on, **{"duration": "10min", **options})["name"]
    flowing(lab, name)


def stop(lab, name):
    lab.stop_traffic(name)
    return lab.wait_for_traffic(name)


def arc(lab, source, target):
    return next(link for link in lab.links() if (link["from"], link["to"]) == (source, target))


def test_a_preempted_flow_moves_without_loss_or_stops(lab):
    lab.add_request("low", "A", "D", "200kbps")
    send(lab, "low")
    high = lab.add_request("high", "A", "D", "350kbps", priority=0)
    assert (high["path"], lab.request("low")["path"]) == (list("ABD"), list("ACD"))
    flowing(lab, "low")
    eventually(lambda: arc(lab, "A", "C")["load_bps"] and not arc(lab, "A", "B")["load_bps"])
    assert figures(lab, "low")["loss_percent"] == 0

    lab.add_request("also", "A", "D", "250kbps", priority=0)
    assert lab.request("low")["state"] == "preempted"
    eventually(lambda: figures(lab, "low")["loss_percent"])
    received = figures(lab, "low")["received"]
    send(lab, "also", rate="200kbps")
    assert (stop(lab, "low")["received"], stop(lab, "also")["loss_percent"]) == (received, 0)


def test_unreserved_traffic_steers_a_new_lsp_away(lab):
    lab.start_traffic(source="A", destination="D", rate="300kbps", duration="10min")
    eventually(lambda: (arc(lab, "A", "B")["unreserved_bps"] or 0) > 250_000)
    assert arc(lab, "A", "B")["available_peak_bps"] < 200_000
    assert lab.add_lsp("new", "A", "D", "200kbps")["path"] == list("ACD")
    stop(lab, "A-D")
    eventually(lambda: not any(link["unreserved_bps"] for link in lab.links()))


def test_requests_share_an_lsp_or_ride_a_chain(lab, real):
    for name in ("one", "two"):
        lab.add_request(name, "A", "D", "100kbps")
    lab.add_lsp("east", "D", "C", "100kbps")
    lab.add_lsp("west", "C", "A", "100kbps")
    assert lab.add_request("back", "D", "A", "100kbps")["lsps"] == ["east", "west"]
    shared = next(lsp for lsp in lab.lsps() if lsp["requests"] == ["one", "two"])
    assert (shared["bandwidth_bps"], shared["kind"]) == (200_000, "shared")
    for name in ("one", "two", "back"):
        send(lab, name)
    if real:
        capture = ["tcpdump", "-nc", "6", "--immediate-mode", "-i", "link1", "-Q", "in", "mpls"]
        seen = lab.exec("B", capture)["stdout"]
        assert seen.count(f"MPLS (label {shared['labels'][0]},") == 6
        assert all(lab.request(name)["address"] in seen for name in ("one", "two"))
        tunnels = lab.exec("A", ["snmpwalk", "localhost", "1.3.6.1.2.1.10.166.3.2.2.1.5"])
        assert f'"{shared["name"]}"' in tunnels["stdout"], tunnels
    assert [stop(lab, name)["loss_percent"] for name in ("one", "two", "back")] == [0, 0, 0]


def test_a_refusal_and_a_what_if_change_nothing(lab):
    lab.add_lsp("x", "A", "D", "300kbps")
    before = lab.lsps(), lab.requests()
    with pytest.raises(Refused, match=r"link A->C has 300 kb/s free.*50 kb/s is missing"):
        lab.add_request("big", "A", "D", "350kbps")
    trial = lab.add_request("big", "A", "D", "350kbps", priority=0, what_if=True)
    failure = lab.link_down("A", "B", what_if=True)
    for outcome, what in ((trial, "preempted"), (failure, "moved")):
        moves = [(e["what"], e["path"]) for e in outcome["changes"] if e["name"] == "x"]
        assert moves == [(what, list("ACD"))]
    assert (lab.lsps(), lab.requests()) == before
    assert arc(lab, "A", "B")["up"]


def test_an_lsp_leaves_a_failed_link_and_returns(lab, real):
    lab.add_lsp("x", "A", "D", "100kbps", protect=True)
    send(lab, "x")
    if real:  # As a student would, behind the controller's back.
        assert lab.exec("B", ["ip", "link", "set", "link2", "down"])["status"] == 0
    else:
        lab.link_down("B", "D")
    eventually(lambda: lab.lsp("x")["path"] == list("ACD"))
    flowing(lab, "x")
    lab.link_up("B", "D")
    eventually(lambda: lab.lsp("x")["path"] == list("ABD"))
    flowing(lab, "x")


def test_traffic_outlives_the_controller_which_mends_the_tables_when_it_is_back(lab, real):
    lab.add_lsp("kept", "A", "D", "100kbps", path=list("ABD"), police=True)
    lab.add_lsp("harmed", "D", "A", "100kbps", path=list("DCA"), protect=True)
    lab.add_request("shared", "A", "D", "150kbps", traffic_class="AF")
    send(lab, "kept", rate="80kbps")
    label = lab.lsp("harmed")["labels"][0]
    harm = {
        "openflow": ["ovs-ofctl", "-OOpenFlow13", "del-flows", "r3", f"mpls,mpls_label={label}"],
        "kernel": ["ip", "-M", "route", "del", str(label)],
    }
    if real:
        assert lab.exec("C", harm[real])["status"] == 0
    before, status = (lab.lsps(), lab.requests()), lab.status()
    os.kill(status["controller_pid"], signal.SIGKILL)

    def says_so():
        with pytest.raises(LabError) as caught:
            lab.lsps()
        return "its routers carry on" in str(caught.value)

    eventually(says_so)
    Lab.up(name=status["name"])
    assert (lab.lsps(), lab.requests()) == before
    missing = [event["why"] for event in lab.events() if event["why"].endswith("was missing")]
    assert missing == [f"C: label {label} was missing"] * bool(real)
    send(lab, "harmed")
    assert (stop(lab, "kept")["loss_percent"], stop(lab, "harmed")["loss_percent"]) == (0, 0)


def test_a_router_that_restarts_gets_its_tables_again(lab, real):
    lab.add_lsp("x", "A", "D", "100kbps")
    send(lab, "x")
    assert lab.restart_router("B") == {"mended": ["B: the tables were empty"]}
    flowing(lab, "x")
    if real == "openflow":  # And one that dies by itself.
        began = lab.events(1)[0]["time"]
        lab.exec("B", ["ovs-appctl", "exit"])
        eventually(lambda: any(e["what"] == "mended" and e["time"] > began for e in lab.events()))
        flowing(lab, "x")


def test_hosts_reach_each_other_by_name_and_by_tcp(lab, real):
    if real:
        ping = lab.exec("h-A", ["ping", "-c", "1", "h-D"])
        assert (ping["status"], "from h-D (10.4.0.1)" in ping["stdout"]) == (0, True)
        printed = []
        shell = ["sh", "-c", "cat; echo no >&2; exit 3"]
        ended = lab.exec("B", shell, stdin="yes", output=lambda *part: printed.append(part))
        assert (ended["status"], sorted(printed)) == (3, [("stderr", b"no\n"), ("stdout", b"yes")])
    lab.add_lsp("x", "A", "D", "100kbps")
    send(lab, "x", protocol="tcp")
    assert stop(lab, "x")["throughput_bps"] > 0
