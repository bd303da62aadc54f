"""A submitted application is judged by real probes, and is confined. It aims only at our files."""

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import configs
from controllers.errors import PolicyError, SetupError
from controllers.topology import Topology
from experiments.run.runner import RunOptions
from experiments.scenario.networks import load_topology
from mplslab.course import confinement, submitted_app
from mplslab.course.confinement import ResourceLimits
from mplslab.course.context import CheckContext
from mplslab.course.submitted_policy import hidden_from_code
from tests.exercises.support import built_in

pytestmark = [pytest.mark.packets, pytest.mark.shared_core]

EXERCISE = Path(configs.__file__).parent / "exercises/own-controller"
SOLUTION = (EXERCISE / "solution/app.py").read_text()
THERE = "A", "D", frozenset()
REACTIVE = """
import networkx
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from mplslab.switches import SWITCHES, switch_of
import given

class Reactive(given.LabelSwitching):
    '''It drops each first packet, and only then sets up an LSP over the links that are up.'''
    datapaths = {}
    graph = networkx.Graph((s.name, p.neighbour) for s in SWITCHES.values() for p in s.ports)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_connected(self, ev):
        dp = self.datapaths[switch_of(ev.msg.datapath.id).name] = ev.msg.datapath
        ask = [dp.ofproto_parser.OFPActionOutput(dp.ofproto.OFPP_CONTROLLER)]
        steps = [dp.ofproto_parser.OFPInstructionActions(dp.ofproto.OFPIT_APPLY_ACTIONS, ask)]
        dp.send_msg(dp.ofproto_parser.OFPFlowMod(dp, priority=0, instructions=steps))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, ev):
        switch = switch_of(ev.msg.datapath.id)
        port = next(p for p in switch.ports if p.number == ev.msg.desc.port_no)
        self.graph.remove_edges_from([(switch.name, port.neighbour)])
        self.set_up(None)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def set_up(self, ev):
        route = networkx.shortest_path(self.graph, "A", "D")
        self.pop(self.datapaths["D"], 50, 1)
        for here, onward in zip(route[1:], route[2:]):
            self.swap(self.datapaths[here], 50, 50, SWITCHES[here].port_to(onward))
        self.push(self.datapaths["A"], "10.4.0.0/16", 50, SWITCHES["A"].port_to(route[1]))
"""
PRYING = """
import os, resource, socket, subprocess, threading
open("notes.txt", "w").write("its scratch folder is its own")
threading.Thread().start()
tries = dict(
    read=lambda: open({secret!r}).read(),
    solution=lambda: open({solution!r}).read(),
    checker=lambda: open({checker!r}).read(),
    write=lambda: open({secret!r}, "a"),
    create=lambda: open({secret!r} + ".new", "w"),
    switches=lambda: os.listdir("../ovs"),
    tcp=lambda: socket.socket(),
    unix=lambda: socket.socket(socket.AF_UNIX),
    pair=socket.socketpair,
    fork=lambda: os.fork() or os._exit(0),
    program=lambda: subprocess.run(["true"]),
    signal=lambda: os.kill(os.getpid(), 0),
    limit=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0)),
    memory=lambda: bytes(2 << 30),
    files=lambda: [open(f"file{{n}}", "w").close() for n in range(100)],
)
worked = ["root"] * (0 in (*os.getresuid(), *os.getresgid()))
worked += ["environment"] * ("PATH" in os.environ)
for name, attempt in tries.items():
    try:
        attempt()
        worked.append(name)
    except (OSError, ValueError, MemoryError):
        pass
raise RuntimeError(f"these worked: {{worked}}")
"""


@pytest.fixture(scope="module")
def context(root):
    with closing(CheckContext()) as opened:
        opened.runner()
        yield opened


def probed(context, text, probes=(THERE,), **beside):
    modules = {"app.py": text, **{f"{name}.py": each for name, each in beside.items()}}
    topology = load_topology(str(EXERCISE / "starter/topology.yaml"))
    hidden = hidden_from_code(built_in("own-controller"))
    results, notes = submitted_app.probe_application(
        context, topology, modules, "app.py", probes, hidden
    )
    assert notes == []
    return [(r.arrived, [(c.arc.target, *c.labels) for c in r.crossings]) for r in results]


def test_a_reactive_application_hears_of_packets_and_of_a_failed_link(context):
    probes = [THERE, ("A", "D", frozenset({3}))]
    assert probed(context, REACTIVE, probes, given=SOLUTION) == [
        (True, [("E", 50), ("D", 50)]),
        (True, [("B", 50), ("C", 50), ("D", 50)]),
    ]


def test_it_reaches_nothing_but_its_switches(context):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        (secret := Path(folder, "another-student.py")).write_text("mine")
        secret.chmod(0o666)
        files = secret, EXERCISE / "solution/app.py", submitted_app.__file__
        text = PRYING.format(
            **dict(zip(("secret", "solution", "checker"), map(str, files), strict=True))
        )
        with pytest.raises(PolicyError, match=r"^app\.py:\d+: RuntimeError: these worked: \[\]$"):
            probed(context, text)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("bytes(2 << 30)", r"MemoryError \(a submission may use 1024 MiB"),
        ("while True: pass", "the application was still busy after 3 s"),
        ("import time; time.sleep(1000)", "the application was still busy after 3 s"),
    ],
)
def test_a_handler_that_fails_or_never_ends_is_named_by_its_line(context, fault, error):
    old = 'self.logger.info("%s has connected", switch.name)'
    line = SOLUTION[: SOLUTION.index(old)].count("\n") + 1
    hasty = replace(context, limits=ResourceLimits(answer_s=1))
    with pytest.raises(PolicyError, match=rf"^app\.py:{line}: {error}"):
        probed(hasty, SOLUTION.replace(old, fault))


def test_its_threads_are_limited(context):
    text = "import threading, time\n"
    text += "for _ in range(100): threading.Thread(target=time.sleep, args=[60]).start()\n"
    with pytest.raises(PolicyError, match="more than 64 threads"):
        probed(context, text + SOLUTION)


def _cannot_confine():
    raise SetupError("this machine cannot")


def test_no_line_of_it_runs_if_confinement_fails(tmp_path):
    from testbed.emulated.application.process import ApplicationProcess

    (tmp_path / "app.py").write_text("open('ran', 'w')")
    process = ApplicationProcess(Topology("", [], []), tmp_path / "app.py", prepare=_cannot_confine)
    with pytest.raises(SetupError, match="this machine cannot"):
        process.settle(lambda: True)
    process.stop()
    assert not (tmp_path / "ran").exists()


def test_it_is_not_run_where_it_cannot_be_confined_or_has_no_switches(monkeypatch):
    monkeypatch.setattr(confinement, "confine", lambda *_, **__: ["limit its memory"])
    monkeypatch.setattr(confinement.threading, "stack_size", lambda size: 0)
    with pytest.raises(SetupError, match=r"cannot limit its memory\. If .* add --unconfined"):
        confinement.confine_application(ResourceLimits(), [], trusted=False)
    (note,) = confinement.confine_application(ResourceLimits(), [], trusted=True)
    assert note == "The code ran unconfined: this machine cannot limit its memory."
    with (
        closing(CheckContext(RunOptions("sim"))) as sim,
        pytest.raises(SetupError, match="openflow"),
    ):
        probed(sim, SOLUTION)
