"""Faulty policies and signals where no packets are sent, and the limit on a decision's time."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from controllers.errors import InputError, LabError, PolicyError, Terminated, terminate
from controllers.lsp import Request
from controllers.tables import Fec
from experiments.progress import Observer
from experiments.run.runner import RunOptions, simulate
from experiments.studies.driver import Driver
from experiments.studies.run import RunStudy
from experiments.studies.simulate.study import SimulateStudy
from testbed.statistics import until
from testbed.streams import PacketRecord
from tests.experiments.test_store import new_store, started
from tests.faults.support import MISDEEDS, SCENARIO, policy_file
from tests.support import M, SimAdmission, diamond, eventually, scenario

SHORT = SCENARIO.replace("60s", "2s").replace("59s", "1s")


def so_far(loaded):
    kept = []
    with pytest.raises(PolicyError) as caught:
        simulate(loaded, loaded.policies[0], keep=kept.append)
    return kept[0], str(caught.value)


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    monkeypatch.setattr("experiments.report.page.time_charts", lambda *_: [])
    monkeypatch.setattr("experiments.studies.simulate.page._plots", lambda *_: [])


@pytest.fixture
def signals():
    """As the command line has them."""
    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: terminate}
    earlier = {number: signal.signal(number, each) for number, each in handlers.items()}
    yield
    for number, each in earlier.items():
        signal.signal(number, each)


@pytest.mark.parametrize("name", MISDEEDS)
def test_a_partial_run_has_the_figures_of_one_that_was_meant_to_end_there(tmp_path, name):
    run, said = so_far(scenario(SHORT.replace("1Mbps", "9Mbps"), [policy_file(tmp_path, name)]))
    assert MISDEEDS[name][1] in said == run.fault.cause
    brief = scenario(
        SHORT.replace("1Mbps", "9Mbps").replace("2s", "400ms").split("  - {name: s")[0]
    )
    whole = simulate(brief, brief.policies[0])
    assert (run.totals, run.links) == (whole.totals, whole.links)
    assert run.flows[0].series == whole.flows[0].series
    assert run.admission.available == whole.admission.available
    assert [flow.skipped for flow in run.flows] == [False, True, True]


@pytest.mark.parametrize("warm_up_s", [0.4, 1.5])
def test_a_run_that_fails_in_its_warm_up_has_counted_no_request(tmp_path, warm_up_s):
    loaded = replace(scenario(SHORT, [policy_file(tmp_path, "raises")]), warm_up_s=warm_up_s)
    admission = so_far(loaded)[0].admission
    assert (admission.requests, admission.rejection_percent) == (0, None)
    assert admission.carried_bps == pytest.approx(M)


def test_packets_that_may_have_been_on_their_way_are_not_lost():
    trace = PacketRecord()
    for number in range(1, 40):
        trace.sent.add(number, number / 10)
        if number < 10 and number != 5:
            trace.arrived.add(number, number / 10 + 0.01)

    def counts(end, transit_s):
        kept = until(trace, end, transit_s)
        return len(kept.sent), len(kept.arrived)

    assert counts(1.15, 0.3) == (9, 8)
    assert counts(1.15, 0.0) == (11, 8), "the network has drained, so they were lost"
    assert counts(3.05, 60.0) == (25, 8), "no packet of this flow takes that long"
    assert counts(0.55, 0.3) == (5, 4), "a later one has passed it"


@pytest.mark.parametrize(
    ("how", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, Terminated)]
)
def test_a_signal_ends_a_policy_that_hangs_and_the_experiment(tmp_path, signals, how, raised):
    stuck = policy_file(tmp_path, "stuck", f"os.kill(os.getpid(), {+how}); time.sleep(3600)", None)
    loaded = scenario(SHORT, ["spf", stuck, "cspf"])
    with pytest.raises(raised):
        Driver(Observer(), tmp_path / "run").run(RunStudy(loaded, RunOptions("sim")))
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert [(run["policy"], run["partial"]) for run in result["runs"]] == [
        ("spf", False),
        ("stuck", True),
    ]
    assert [(f["kind"], f["at_s"]) for f in result["faults"]] == [
        ("interrupt", 0.4),
        ("interrupt", None),
    ]

    with pytest.raises(raised):
        Driver(Observer(), tmp_path / "run", 1).run(SimulateStudy(loaded, 2))
    simulation = json.loads((tmp_path / "run/simulation.json").read_text())
    assert [run["policy"] for run in simulation["runs"]] == ["spf", "spf"]
    assert [fault["kind"] for fault in simulation["faults"]] == ["interrupt"] * 2
    (earlier,) = tmp_path.glob("run/earlier/*/result.json")
    assert json.loads(earlier.read_text()) == result


def test_simulate_keeps_the_policies_that_finish(tmp_path):
    tries = tmp_path / "tries"
    stuck = policy_file(
        tmp_path, "stuck", f"open({str(tries)!r}, 'a').write('.'); time.sleep(3600)"
    )
    with pytest.raises(PolicyError, match="no decision within"):
        Driver(Observer(), tmp_path / "o", 1).run(SimulateStudy(scenario(SHORT, [stuck, "spf"]), 3))
    simulation = json.loads((tmp_path / "o/simulation.json").read_text())
    assert (simulation["partial"], [each["policy"] for each in simulation["summary"]]) == (
        True,
        ["spf"],
    )
    assert "there are no figures for stuck" in (tmp_path / "o/report.html").read_text()
    assert tries.read_text() == ".", "its other seeds are not waited for"


def test_the_limit_passes_a_policys_own_handler_and_leaves_no_timer(tmp_path):
    deed = "while True:\n                try: time.sleep(1)\n                except Exception: pass"
    handler = signal.getsignal(signal.SIGALRM)
    with pytest.raises(PolicyError, match="no decision within"):
        SimAdmission(diamond(), policy_file(tmp_path, "stubborn", deed)).ask("second", "A", "D")
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    assert signal.getsignal(signal.SIGALRM) == handler


def test_a_loop_in_another_thread_is_ended_and_not_only_left(tmp_path):
    deed = "self.thread = __import__('threading').current_thread()\n            while True: pass"
    te = SimAdmission(diamond(), policy_file(tmp_path, "spins", deed))
    with ThreadPoolExecutor() as pool:
        with pytest.raises(PolicyError, match=r"spins\.py:9: TimeoutError"):
            pool.submit(te.ask, "second", "A", "D").result()
        eventually(lambda: not te.engine.policy.thread.is_alive())
        assert pool.submit(te.ask, "third", "A", "D").result().lsps == ("third",)


def test_a_policy_that_exits_as_it_is_made_is_bad_input(tmp_path):
    file = tmp_path / "p.py"
    file.write_text(
        "import sys, mplslab\n"
        "class P(mplslab.Policy):\n"
        "    def __init__(self): sys.exit(0)\n"
        "    def place(self, network, request): pass\n"
    )
    with pytest.raises(InputError, match=r"p\.py:3: SystemExit"):
        scenario(SHORT, [str(file)])


def test_a_live_lab_waits_once_for_a_policy_that_hangs_on_a_failure(tmp_path):
    file = tmp_path / "p.py"
    file.write_text(
        "import time, mplslab\n"
        "class P(mplslab.Policy):\n"
        "    time_limit_s, waits = 0.3, 0\n"
        "    def place(self, network, request):\n"
        "        if not all(map(network.is_up, network.path_through('ABD', 0))):\n"
        "            self.waits += 1\n"
        "            time.sleep(3600)\n"
        "        return mplslab.Accept(list('ABD'))\n"
    )
    with closing(started(new_store(tmp_path, diamond(), str(file)))) as controller:
        with controller.transaction() as operation:
            operation.admission.add_lsp(Request("y", "A", "D", M), Fec("D", 1))
        with controller.transaction() as operation:
            controller.set_failed_links(operation, frozenset({0}))
        downs = [event for event in controller.events(9) if event.kind == "lsp"][-2:]
        assert all(e.what == "down" and "no decision within" in e.why for e in downs)
        assert controller.admission.engine.policy.waits == 1


def test_a_controller_that_is_stuck_says_how_to_replace_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mplslab.server.controller._LOCK_TIMEOUT_S", 0.05)
    deed = "self.asked.set(); self.let_go.wait()"
    store = new_store(tmp_path, diamond(), policy_file(tmp_path, "stuck", deed, None))
    with closing(started(store)) as controller, ThreadPoolExecutor() as pool:
        policy = controller.admission.engine.policy
        policy.asked, policy.let_go = threading.Event(), threading.Event()

        def add():
            with controller.transaction() as operation:
                operation.admission.add_lsp(Request("second", "A", "D", M), Fec("D", 1))

        adding = pool.submit(add)
        try:
            assert policy.asked.wait(60)
            advice = f"kill process {os.getpid()} and run `up`"
            with pytest.raises(LabError, match=advice), controller.locked():
                pass
        finally:
            policy.let_go.set()
        adding.result()
