"""`up --controller`: a user's application programs real switches. Its code is written for Ryu."""

import os
import re
import shlex
import signal
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from controllers.errors import InputError
from mplslab import Lab
from mplslab.cli.terminal import labels, live
from tests.support import eventually, topology

ROOT = Path(__file__).parents[2]
EXERCISE = ROOT / "configs/exercises/own-controller"
SOLUTION = EXERCISE / "solution/app.py"
NETWORK = EXERCISE / "starter/topology.yaml"
HEAD = """\
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
class App(app_manager.RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, ev):
        dp = ev.msg.datapath; parser = dp.ofproto_parser
"""
DISCOVERS = """
    import ryu, ryu.base.app_manager, ryu.lib.packet.mpls as mpls
    import os_ken.lib.packet.mpls
    import ryu.app.ofctl.api as ofctl
    from ryu import cfg, exception, utils
    from ryu.app import simple_switch_13
    from ryu.controller import dpset
    from ryu.controller.handler import *
    from ryu.lib import hub, mac, ofctl_v1_3, stplib
    from ryu.ofproto import ether, inet
    from ryu.topology import event
    from ryu.topology.api import get_link
    from beside import WORD

    assert mpls is os_ken.lib.packet.mpls
    assert issubclass(exception.OFPUnknownVersion, exception.RyuException)
    assert issubclass(simple_switch_13.SimpleSwitch13, ryu.base.app_manager.RyuApp)
    hub.patch(thread=False)

    class Discovers(simple_switch_13.SimpleSwitch13):
        _CONTEXTS = {"dpset": dpset.DPSet}

        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.thread = hub.spawn(self.watch)
            self.dpset = kwargs["dpset"]

        def watch(self):
            switches = self.dpset
            while len(get_link(self)) < 8:
                hub.sleep(0.1)
            assert not hub.Event().wait(timeout=0.01)
            with hub.Timeout(0.01, False):
                hub.Event().wait()
            assert 0xFFFFFFFE in switches.get(2).ports
            print(WORD, len(switches.get_all()), ofctl.get_datapath(self, 2).id)
            hub.kill(self.thread)
            hub.sleep(0)
            print("not killed")

        @set_ev_cls(event.EventLinkAdd)
        def added(self, ev):
            self.logger.info("link %d:%d", ev.link.src.dpid, ev.link.src.port_no)
"""


def packets(test):
    return pytest.mark.packets(pytest.mark.free_core(test))


@pytest.fixture(scope="module")
def running(root, labs):
    with Lab.up(NETWORK, controller=SOLUTION, name="own") as lab:
        yield lab


@pytest.fixture
def lab(running):
    if running.application()["file"] != str(SOLUTION):
        running.restart_application(SOLUTION)
    return running


def written(folder, text, name="app.py"):
    (folder / name).write_text(textwrap.dedent(text))
    return folder / name


def route(lab, source="A", destination="D"):
    found = lab.trace(source=source, destination=destination)
    assert found["arrived"] and found["as_planned"], found["cause"]
    return [(hop["router"], *hop["labels_out"]) for hop in found["hops"]]


def pings(lab):
    return lab.exec("h-A", ["ping", "-c1", "-w20", "h-D"])["status"] == 0


def said(lab, what):
    return [event["why"] for event in lab.events() if event["what"] == what]


@packets
def test_the_exercises_application_pushes_swaps_and_pops(lab, capsys):
    assert route(lab) == [("A", 100), ("B", 200), ("C", 300), ("D",)]
    lab.start_traffic(source="A", destination="D", rate="200kbps", duration="1s")
    capture = ["tcpdump", "-nc1", "-i", "link2", "mpls 200"]
    with ThreadPoolExecutor() as pool:
        captured = pool.submit(lab.exec, "C", capture)
        eventually(lambda: pings(lab) and captured.done())
    assert "label 200" in captured.result()["stdout"]
    assert lab.wait_for_traffic("A-D")["received"] > 0
    tables = lab.tables()
    rows = [(t["router"], e["operation"]) for t in tables for e in t["ftn"] + t["ilm"]]
    assert rows[:4] == [("A", "push"), ("A", "pop"), ("B", "swap"), ("C", "swap")]
    assert not any(t["differences"] or t["other_rules"] for t in tables)
    assert "B has connected" in lab.application()["log"]
    assert str(SOLUTION) in said(lab, "application started")
    live.status(lab.status())
    assert f"your application {SOLUTION}, which runs" in capsys.readouterr().out


@packets
def test_what_the_lab_would_write_itself_is_refused(lab):
    for refused in (
        lambda: lab.add_lsp("x", "A", "D", "1Mbps"),
        lambda: lab.add_request("x", "A", "D", "1Mbps", what_if=True),
        lambda: lab.load_tables(ROOT / "configs/exercises/first-lsp/solution/tables.txt"),
        lab.unload_tables,
        lab.reconcile,
    ):
        with pytest.raises(InputError, match="your application"):
            refused()


@packets
def test_it_survives_a_switch_the_controller_and_the_lab(lab):
    starts = lab.application()["starts"]
    lab.restart_router("B")
    os.kill(lab.status()["controller_pid"], signal.SIGKILL)
    eventually(lambda: not lab._directory.controller.pid())
    Lab.up(name="own")
    assert pings(lab) and lab.application()["starts"] == starts
    lab.link_down("B", "C")
    lab.down()
    Lab.up(name="own")
    assert "link B-C is down" in lab.trace(source="A", destination="D")["cause"]
    lab.link_up("B", "C")
    assert pings(lab)


@packets
def test_a_learning_switch_with_ryus_other_modules(lab, tmp_path):
    written(tmp_path, "WORD = 'found'", "beside.py")
    lab.link_down("D", "E")  # It floods, so the ring must be open.
    try:
        lab.restart_application(written(tmp_path, DISCOVERS))
        eventually(lambda: "found 5 2" in lab.application()["log"])
        assert route(lab) == [("A",), ("B",), ("C",), ("D",)]
        page = (ROOT / "docs/students/own-controller.md").read_text()
        forget = shlex.split(re.search(r"exec h-A -- (.*)", page)[1])
        assert lab.exec("h-A", forget)["status"] == 0 and pings(lab)
        learned = lab.exec("h-A", ["ip", "neighbour", "show", "10.4.0.1"])["stdout"]
        assert "02:00:00:00:01:04" in learned and "PERMANENT" not in learned
        state, (table,) = lab.application(), lab.tables("B")
        assert "link 2:102" in state["log"] and "not killed" not in state["log"]
        assert state["errors"] == [] and table["ftn"] == table["ilm"] == []
        assert table["other_rules"][-1] == "table=0,priority=0 actions=CONTROLLER:65535"
    finally:
        lab.restart_application(SOLUTION)
        lab.link_up("D", "E")
        known = ["10.4.0.1", "lladdr", "02:00:00:00:01:04", "dev", "eth0"]
        lab.exec("h-A", ["ip", "neighbour", "replace", *known])
    assert lab.tables("B")[0]["other_rules"] == []


@packets
def test_errors_of_a_running_application_have_their_lines(lab, tmp_path):
    page = (ROOT / "docs/students/own-controller.md").read_text()
    faults = """\
        if dp.id == 1: {}["gone"]
        if dp.id == 2: dp.send_msg(parser.OFPFlowMod(dp, match=parser.OFPMatch(mpls_label=20)))
        if dp.id == 3: from ryu.lib import hub; hub.spawn(lambda: 1 / 0)
"""
    example = re.search(r"(?s)```python\n(.*?)```", page)[1]
    state = lab.restart_application(written(tmp_path, HEAD + faults + example))
    assert state["running"] and "A 1 02:00:00:00:00:01 101" in state["log"]
    assert "Traceback (most recent call last):" in state["log"]
    assert sorted(state["errors"]) == [
        "app.py:10: ZeroDivisionError: division by zero",
        "app.py:8: KeyError: 'gone'",
        "app.py:9: switch B refused the message with OFPBMC_BAD_PREREQ: "
        "a match on an IP or MPLS field also needs its eth_type",
    ]
    assert set(state["errors"]) <= set(said(lab, "application error"))
    assert "app.py:8: KeyError" in " ".join(lab.status()["notes"])


@packets
@pytest.mark.parametrize(
    ("text", "error", "still_runs"),
    [
        ("\nclass A(:", r"app\.py:2: SyntaxError", True),
        (
            "\nfrom ryu.app import wsgi",
            r"app\.py:2: ImportError: os-ken has no ryu\.app\.wsgi",
            False,
        ),
        ("import ryu", r"app\.py: it has no class that extends", False),
        (
            HEAD + "    OFP_VERSIONS = [1]",
            r"app\.py:8: .* speaks OpenFlow 1\.0, .* only 1\.3",
            False,
        ),
        (HEAD + "        import ctypes; ctypes.string_at(0)", r"app\.py:8: .* by signal 11", False),
    ],
    ids=["syntax", "import", "no class", "version", "crash"],
)
def test_an_application_that_cannot_run(running, tmp_path, text, error, still_runs):
    with pytest.raises(InputError, match=error):
        running.restart_application(written(tmp_path, text))
    status = running.status()
    assert status["application"]["running"] == still_runs
    if not still_runs:
        assert re.search(error, " ".join(status["notes"]))
        assert re.search(error, running.events()[-1]["why"])


@packets
def test_a_controller_attached_by_hand_and_the_manuals_commands(root, labs):
    page = (ROOT / "docs/students/live-lab.md").read_text()
    lines = re.findall(r"(?m)^sudo \./lab exec (\S+) -- (.*(?:ovs-|iperf).*?) *#", page)
    listing, server, client = ((node, shlex.split(line)) for node, line in lines)
    with Lab.up("core10", name="usual") as lab, ThreadPoolExecutor() as pool:
        lab.add_lsp("gold", "E1", "E4", "1Mbps")
        bridge = next(each["bridge"] for each in lab.switches() if each["name"] == "C1")
        assert (
            listing[1][-1] == bridge == lab.exec("C1", ["ovs-vsctl", "list-br"])["stdout"].strip()
        )
        assert "mpls_label=800" in lab.exec(*listing)["stdout"]
        reference = (ROOT / "docs/reference/dataplanes.md").read_text()
        in_shell = ["sh", "-c", re.search("`(ovs-ofctl .*?)`", reference)[1]]
        assert "mpls_label=800" in lab.exec("C1", in_shell)["stdout"]
        pool.submit(lab.exec, *server)
        eventually(lambda: ":5001" in lab.exec("h-E4", ["ss", "-lun"])["stdout"])
        assert re.search(r"(?s)Server Report.*/\d\d+ ", lab.exec(*client)["stdout"])

        lab.exec("C1", ["ovs-vsctl", "set-controller", bridge, "unix:nobody.sock"])
        (note,) = lab.status()["notes"]
        assert "Router C1 has another controller, unix:nobody.sock" in note
        assert lab.tables("C1")[0]["ilm"][0]["differs"] == "missing"
        assert eventually(lambda: said(lab, "controller attached"))[0] in note
        lab.exec("C1", shlex.split(re.search("`(ovs-vsctl.*?)`", note)[1]))
        assert "`router reconcile` fills them" in lab.status()["notes"][0]
        assert eventually(lambda: said(lab, "controller removed"))
        lab.reconcile()
        assert lab.status()["notes"] == [] and lab.trace("gold")["as_planned"]
        with pytest.raises(InputError, match="--controller APP"):
            lab.restart_application()
        lab.down()  # This ends the server.


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"dataplane": "sim"}, "needs OpenFlow switches, and the sim"),
        ({"dataplane": "kernel"}, "needs OpenFlow switches, and the kernel"),
        ({"policy": "ars"}, "--policy is for the lab's own LSPs"),
        ({"ttl": "uniform"}, "--ttl is for the lab's own LSPs"),
        ({"lsps": "lsps.yaml"}, "--lsps is for the lab's own LSPs"),
        ({"controller": "nowhere.py"}, "nowhere.py"),
        ({"controller": NETWORK}, "ends in .py"),
    ],
)
def test_up_refuses(labs, options, error):
    with pytest.raises(InputError, match=error):
        Lab.up("core10", name="refused", **{"controller": SOLUTION, **options})


def test_a_rule_is_an_entry_only_as_far_as_that_is_true(capsys):
    from mplslab.server.api.table_replies import entry_reply
    from mplslab.server.table_comparison import ComparedEntry, EntryOwner
    from testbed.emulated.routers.ovs_tables import parse_any

    flows = """
        table=0, priority=5,ip,in_port=1 actions=push_mpls:0x8847,set_mpls_label(20),output:101
        table=0, priority=9,mpls,mpls_label=21 actions=output:102,pop_mpls:0x0800,output:101
        table=3, mpls,mpls_label=22,mpls_bos=1 actions=pop_mpls:0x0800,goto_table:4
        table=0, priority=8,mpls,mpls_label=23 actions=group:1
        table=0, priority=7,ip,nw_dst=10.0.0.1/255.0.255.255 actions=drop
        table=0, priority=1,arp actions=FLOOD
    """
    groups = "group_id=1,type=select,bucket=weight:3,actions=output:101,bucket=actions=output:102"
    entries, others = parse_any(topology("A B", "A C"), "A", flows, groups)
    assert [(e.target, e.actions[0].action, "; ".join(e.remarks)) for e in entries] == [
        (21, "other", "priority 9; actions=output:102,pop_mpls:0x0800,output:101"),
        (23, "other", "priority 8; its group's buckets differ in weight; actions=group:1"),
        ("10.0.0.1/255.0.255.255", "discard", "priority 7"),
        ("0.0.0.0/0", "send", "priority 5; with in_port=1"),
        (
            22,
            "other",
            "in table 3; priority 32768; with mpls_bos=1; actions=pop_mpls:0x0800,goto_table:4",
        ),
    ]
    row = ComparedEntry(entries[3].target, entries[3], entries[3], None, EntryOwner("application"))
    ftn = [entry_reply("h-A", row, frozenset(), False).model_dump()]
    empty = {"ilm": [], "notes": [], "differences": 0, "simulated": False, "readable": True}
    labels.tables([{"router": "A", "ftn": ftn, "other_rules": others, **empty}])
    printed = capsys.readouterr().out
    assert re.search(r"push +20 +B +1 +priority 5; with in_port=1", printed)
    assert "table=0,priority=1,arp actions=FLOOD" in printed
