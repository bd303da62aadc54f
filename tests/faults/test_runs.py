"""One experiment on Open vSwitch, in which each policy's run meets another fault."""

import json
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from controllers.errors import LabError
from experiments.progress import Observer
from experiments.run.faults import Abort, Interrupted
from experiments.run.runner import RunOptions
from experiments.studies.driver import Driver
from experiments.studies.run import RunStudy
from tests.faults.support import MISDEEDS, SCENARIO, policy_file, process_in, rows
from tests.support import eventually, scenario
from tests.testbed.test_isolation import descendants, processes

pytestmark = [pytest.mark.packets, pytest.mark.free_core, pytest.mark.usefixtures("root")]

FIRST = "10.2.1.1"
"""The address of the flow `first`. Other flows have an iperf too, in no certain order."""
VICTIMS = {
    "switch": ("ovs-vswitchd", "r2.sock", signal.SIGKILL),
    "sender": ("iperf", f"--client\0{FIRST}\0", signal.SIGTERM),  # It ends with status 0.
    "receiver": ("iperf", f"--bind\0{FIRST}\0", signal.SIGKILL),
    "line": (Path(sys.executable).name, "delay_line.py", signal.SIGKILL),
}
OWN_POLICIES = ("raises", "exits", "strays", "sleeps")


class Saboteur(Observer):
    """Once a policy's traffic has flowed for a while, it ends the process of that name."""

    def __init__(self):
        self.seen = set()
        self._victims = dict(VICTIMS)
        self._others = descendants(os.getpid()).keys()

    def stage(self, text, fraction=None):
        policy = text.partition(":")[0]
        if not fraction:
            return
        family = descendants(os.getpid())
        (worker,) = (p for p in family.keys() - self._others if family[p][0] == os.getpid())
        self.seen |= {worker, *descendants(worker)}
        if policy not in self._victims:
            return
        if policy == "switch":
            os.kill(process_in(worker, "snmpd"), signal.SIGKILL)
            self._await_new_snmpd(worker)
        name, word, how = self._victims.pop(policy)
        os.kill(process_in(worker, name, word), how)

    def _await_new_snmpd(self, worker):
        def restarted():
            family = descendants(worker)
            agents = [p for p in family.keys() - self.seen if family[p][1] == "snmpd"]
            if not agents:
                return False
            logs = Path(f"/proc/{agents[0]}/root/run/mplslab/snmp").glob("*/snmpd.log")
            return all("NET-SNMP version" in log.read_text() for log in logs)

        eventually(restarted)


@pytest.fixture(scope="module")
def wreck(tmp_path_factory, root):
    folder = tmp_path_factory.mktemp("faults")
    policies = [
        "{name: cspf, label: switch, measurement: {interval: 250ms}}",
        "{name: spf, label: sender}",
        "{name: spf, label: receiver}",
        "{name: spf, label: line}",
        *(policy_file(folder, name) for name in OWN_POLICIES),
    ]
    saboteur = Saboteur()
    driver = Driver(saboteur, folder / "out")
    study = RunStudy(scenario(SCENARIO, policies), RunOptions())
    with pytest.raises(LabError) as caught:
        driver.run(study)
    assert len(saboteur.seen) > 50
    assert not processes().keys() & saboteur.seen, "nothing is left running"
    return folder / "out", str(caught.value)


def run_of(wreck, policy):
    result = json.loads((wreck[0] / "result.json").read_text())
    return next(run for run in result["runs"] if run["policy"] == policy)


@pytest.mark.parametrize(
    ("policy", "kind", "cause"),
    [
        ("switch", "router", "the switch of router B died"),
        ("sender", "iperf", "for flow first, iperf's sender died"),
        ("receiver", "iperf", "for flow first, iperf's receiver died: it ended with signal 9"),
        ("line", "lab", "the delay line died"),
        *((name, "policy", MISDEEDS[name][1]) for name in OWN_POLICIES),
    ],
)
def test_a_run_keeps_what_it_had_measured_and_counts_no_false_loss(wreck, policy, kind, cause):
    run = run_of(wreck, policy)
    fault, (first, _, last) = run["fault"], run["flows"]
    assert (run["partial"], fault["kind"]) == (True, kind)
    assert cause in fault["cause"]
    assert f"{policy}: {fault['cause']}" in wreck[1]
    assert 0 < fault["at_s"] == first["stop_s"] == first["series"][-1]["stop_s"] < 59
    assert 0 < first["received"] == first["sent"] <= 1 + fault["at_s"] * 1e6 / 8 / first["payload"]
    assert (run["totals"]["loss_percent"], run["totals"]["rejected"]) == (0, 0)
    assert (last["skipped"], last["admitted"], last["loss_percent"]) == (True, False, None)
    assert len(run["links"][0]["series"]) == len(first["series"])
    assert (wreck[0] / policy / "iperf/first.txt").exists()


def test_a_policys_run_ends_at_the_decision_that_failed(wreck):
    for policy in OWN_POLICIES:
        run = run_of(wreck, policy)
        assert (run["fault"]["at_s"], run["flows"][1]["skipped"]) == (0.4, True)


def test_a_dead_snmpd_is_restarted_and_the_run_goes_on(wreck):
    warnings = run_of(wreck, "switch")["warnings"]
    assert any("the snmpd of" in each and "was started again" in each for each in warnings)


def test_every_file_says_that_it_is_partial(wreck):
    folder = wreck[0]
    result = json.loads((folder / "result.json").read_text())
    assert result["partial"]
    assert result["faults"] == [run["fault"] for run in result["runs"]]
    ends = {fault["policy"]: fault["at_s"] for fault in result["faults"]}
    for table in ("summary", "flows", "links", "series", "events"):
        marks = {(r["policy"], r["partial"], r["ended_s"]) for r in rows(folder / f"{table}.csv")}
        assert marks == {(policy, "true", str(end)) for policy, end in ends.items()}
    assert rows(folder / "summary.csv")[0]["fault"] == "the switch of router B died"
    page = (folder / "report.html").read_text()
    assert "of 60 s: the switch of router B died" in page
    assert "Partial runs are not compared." in page
    assert "Rejected" not in page
    assert "second: raises.py:8: KeyError" in page, "a policy's folder is private"


@pytest.mark.parametrize("dataplane", ["kernel"])
def test_a_run_in_the_vm_is_halted_with_its_figures(runners, dataplane):
    abort, kept = Abort(), []
    endless = replace(scenario(SCENARIO.replace("1Mbps", "100kbps")), duration_s=3600.0)

    def listen(message):
        if getattr(message, "fraction", None) and not abort.error:
            abort.ask("enough")

    with pytest.raises(Interrupted, match="enough"):
        runners(dataplane).run(endless, endless.policies[0], listen, abort, kept.append)
    (run,) = kept
    assert (run.partial, run.fault.kind, run.vm, run.trusted) == (True, "interrupt", True, True)
    assert 0 < run.totals.sent == run.totals.received
