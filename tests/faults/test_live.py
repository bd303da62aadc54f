"""One live lab on Open vSwitch, with a faulty policy and its files on a small disk."""

import contextlib
import os
import signal
import sys
import threading
from pathlib import Path

import pytest

from mplslab import Lab, LabError
from testbed.delivery import DOUBT
from tests.faults.support import MISDEEDS, NETWORK, finished, process_in, small_disk
from tests.support import eventually
from tests.testbed.test_isolation import descendants, processes

pytestmark = [
    pytest.mark.packets,
    pytest.mark.shared_core,
    pytest.mark.usefixtures("root"),
    pytest.mark.slow,
]

POLICY = """
import sys, time
from mplslab import Accept, Policy
class Faulty(Policy):
    time_limit_s = 0.3
    def place(self, network, request):
{misdeeds}
        return Accept([request.source, request.destination])
"""


@pytest.fixture(scope="module")
def place(tmp_path_factory, root):
    folder = tmp_path_factory.mktemp("live")
    misdeeds = (
        f"        if request.name == {name!r}:\n            {deed}"
        for name, (deed, _) in MISDEEDS.items()
    )
    (folder / "faulty.py").write_text(POLICY.format(misdeeds="\n".join(misdeeds)))
    (folder / "net.yaml").write_text(NETWORK)
    with small_disk(folder / "disk", "4m") as disk, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLSLAB_HOME", str(disk.view))
        patch.delenv("MPLSLAB_LAB", raising=False)

        def mplslab(words):
            return finished(words, folder, disk.within, MPLSLAB_HOME=str(disk.folder))

        lab = Lab()
        try:
            assert mplslab("up net.yaml --policy faulty.py")[0] == 0
            lab.add_lsp("kept", "A", "B", "100kbps")
            yield lab, disk, mplslab
            status = lab.status()
            family = {status["controller_pid"], *descendants(status["keeper_pid"])}
            disk.fill()
        finally:
            lab.down()
        assert not processes().keys() & family, "even a lab whose disk is full goes down"


def figures(lab, name):
    return next(stream for stream in lab.traffic() if stream["name"] == name)


def flowing(lab, name):
    before = figures(lab, name)["received"]
    eventually(lambda: figures(lab, name)["received"] > before + 1)


@pytest.mark.parametrize("name", MISDEEDS)
def test_a_faulty_decision_fails_its_own_lsp_alone(place, name):
    lab = place[0]
    with pytest.raises(LabError, match=MISDEEDS[name][1].rpartition(".py:8")[2]):
        lab.add_lsp(name, "B", "A", "100kbps")
    assert lab.add_lsp("next", "B", "A", "100kbps")["state"] == "up"
    lab.delete_lsp("next")
    assert [lsp["name"] for lsp in lab.lsps()] == ["kept"]


@pytest.mark.parametrize(
    ("role", "word", "how"),
    [("sender", "--client", signal.SIGTERM), ("receiver", "--server", signal.SIGKILL)],
)
def test_a_stream_whose_iperf_dies_is_partial_and_has_lost_nothing(place, role, word, how):
    lab = place[0]
    lab.start_traffic("kept", name=role, duration="10min")
    flowing(lab, role)
    os.kill(process_in(lab.status()["keeper_pid"], "iperf", word), how)
    stream = lab.wait_for_traffic(role)
    assert (stream["partial"], stream["loss_percent"]) == (True, 0)
    assert stream["elapsed_s"] < stream["duration_s"]
    assert any(f"Partial results: iperf's {role} died" in each for each in stream["warnings"])


def doubts(stream):
    return " ".join(each for each in stream["warnings"] if each.startswith(DOUBT))


def delay_line(lab):
    return process_in(lab.status()["keeper_pid"], Path(sys.executable).name, "delay_line.py")


def test_a_delay_line_that_dies_is_started_again_and_only_streams_that_met_it_say_so(place):
    lab, disk, _ = place
    lab.start_traffic("kept", name="before", duration="10min")
    for _ in range(2):  # The first is a child of the sandbox's init, and the second is not.
        flowing(lab, "before")
        os.kill(line := delay_line(lab), signal.SIGKILL)
        eventually(lambda: line not in processes())
        eventually(lambda: lab.trace("kept")["arrived"])
    lab.start_traffic("kept", name="after", duration="10min")
    flowing(lab, "after")
    assert "the delay line died" in doubts(lab.stop_traffic("before"))
    assert "died" not in doubts(lab.stop_traffic("after"))
    log = (disk.view / "default/keeper.log").read_text()
    assert log.count("restarting the delay line, which has died") == 2


def test_a_stream_is_doubted_if_the_delay_line_falls_behind(place):
    lab = place[0]
    lab.start_traffic("kept", name="late", duration="10min", payload=100)
    flowing(lab, "late")
    os.kill(line := delay_line(lab), signal.SIGSTOP)
    try:
        sent = figures(lab, "late")["sent"]
        eventually(lambda: figures(lab, "late")["sent"] > sent + 30)
    finally:
        os.kill(line, signal.SIGCONT)
    assert "the delay line fell behind" in doubts(lab.stop_traffic("late"))


def test_a_stream_is_doubted_if_its_packets_leave_without_their_mark(place):
    lab = place[0]
    options = {"source": "A", "destination": "B", "rate": "100kbps", "traffic_class": "EF"}
    lab.start_traffic(name="marked", duration="10min", **options)
    flowing(lab, "marked")
    assert "mark" not in doubts(figures(lab, "marked"))
    wipe = "table ip wipe { chain c { type filter hook postrouting priority 0; ip dscp set 0; }; }"
    assert lab.exec("h-A", ["nft", wipe])["status"] == 0
    flowing(lab, "marked")
    lab.exec("h-A", ["nft", "delete table ip wipe"])
    assert "without their class's mark" in doubts(lab.stop_traffic("marked"))


def test_a_sender_that_cannot_keep_to_its_pattern_is_doubted_even_if_it_is_stopped(place):
    lab = place[0]
    lab.start_traffic("kept", name="fast", duration="10min", pattern="poisson", rate="100Gbps")
    eventually(lambda: "behind its pattern" in doubts(figures(lab, "fast")))
    assert "behind its pattern" in doubts(lab.stop_traffic("fast"))


@contextlib.contextmanager
def held_up(lab, seconds):
    """B's switch is stopped for the block, or for so long if that is less."""
    switch = process_in(lab.status()["keeper_pid"], "ovs-vswitchd", "r2.sock")
    os.kill(switch, signal.SIGSTOP)
    while "State:\tT" not in Path(f"/proc/{switch}/status").read_text():
        os.sched_yield()  # A pause would give figures that lag the time to catch up.
    resume = threading.Timer(seconds, os.kill, [switch, signal.SIGCONT])
    resume.start()
    try:
        yield
    finally:
        resume.cancel()
        os.kill(switch, signal.SIGCONT)


def test_a_switch_that_is_held_up_is_not_blamed_for_losing_a_probe(place):
    lab = place[0]
    with held_up(lab, 1.6):  # The probes alone are given 1.3 s.
        trace = lab.trace("kept")
    assert (trace["arrived"], trace["cause"]) == (True, None)


def test_a_streams_figures_lack_nothing_that_has_arrived(place):
    lab = place[0]
    lab.start_traffic("kept", name="fresh", duration="10min", payload=100)
    flowing(lab, "fresh")
    with held_up(lab, 60):
        before = figures(lab, "fresh")
        eventually(lambda: figures(lab, "fresh")["sent"] > before["sent"] + 1)
        received = figures(lab, "fresh")["received"]
    lab.stop_traffic("fresh")
    assert received == before["received"]


def test_a_stream_waits_for_its_last_packets_in_a_switch_that_is_held_up(place):
    lab = place[0]
    lab.start_traffic("kept", name="held", duration="10min", rate="20kbps", payload=100)
    flowing(lab, "held")
    with held_up(lab, 1.0):  # Twice what a packet is given.
        sent = figures(lab, "held")["sent"]
        eventually(lambda: figures(lab, "held")["sent"] > sent)
        stream = lab.stop_traffic("held")
    assert stream["received"] == stream["sent"]


def test_on_a_full_disk_changes_are_undone_and_dead_daemons_still_come_back(place):
    lab, disk, mplslab = place
    lab.start_traffic("kept", duration="10min")
    daemon = lab.status()["keeper_pid"]
    disk.fill()
    with pytest.raises(LabError, match=r"cannot write the lab's state.*disk is full"):
        for number in range(1000):  # Until the pages that it has already are used up.
            lab.add_lsp(f"x{number}", "B", "A", "1kbps")
    assert len(lab.lsps()) == 1 + number
    status, _, said = mplslab("up net.yaml --lab another")
    assert status == 1
    assert "disk" in said.splitlines()[-1]
    assert not Lab("another").down()

    snmpd, switch = process_in(daemon, "snmpd"), process_in(daemon, "ovs-vswitchd")
    for victim in (snmpd, switch):
        os.kill(victim, signal.SIGKILL)
    eventually(lambda: switch not in processes())
    # A stream's figures may yet grow by packets that had passed the switch.
    eventually(lambda: lab.trace("kept")["arrived"])
    flowing(lab, "kept")
    for router in "AB":
        ask = ["snmpget", "-t", "0.2", "localhost", "1.3.6.1.2.1.1.3.0"]
        eventually(lambda: lab.exec(router, ask)["status"] == 0)  # noqa: B023

    disk.free()
    assert lab.add_lsp("after", "B", "A", "1kbps")["state"] == "up"
    assert lab.reconcile() == {"mended": []}
    assert not lab.stop_traffic("kept")["partial"]
