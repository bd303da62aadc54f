"""The lab daemon, on the simulated network."""

import os
import signal
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controllers.errors import InputError, LabError
from controllers.measurement.counters import Reading
from controllers.tables import Entry, Fec, Prefix
from mplslab.server import lab_daemon, sockets
from mplslab.server.daemon import AlreadyRunning, Daemon
from mplslab.server.lab_daemon_main import ControllerListener
from testbed.backend import BackendConfig
from testbed.emulated.watchdog import Backoff
from testbed.live_state import MOST_FINISHED, MOST_READINGS, MOST_RUNNING, UpdateQueue
from testbed.sandbox.calls import Channel
from testbed.simulated.live import SimulatedLiveBackend
from testbed.streams import Stream
from tests.support import eventually, topology

PAIR = topology(("A B", 2))
SIM = BackendConfig(PAIR, "sim")
TO_B = Entry.single("A", Prefix("B"), (), PAIR.arcs[0])


def stream(port, rate=1e6, tcp=False):
    return Stream("A", "B", "10.2.1.0", port, rate, 1448 if tcp else 1000, tcp)


def after_each(monkeypatch, kind, name):
    """An event that is set when a call of this method returns."""
    method, called = getattr(kind, name), threading.Event()
    monkeypatch.setattr(kind, name, lambda *given: (method(*given), called.set())[0])
    return called


@pytest.fixture
def folder(tmp_path):
    """Too long for a socket's address."""
    path = tmp_path / ("long" * 30)
    path.mkdir(mode=0o700)
    yield path
    lab_daemon.daemon(path).stop()


def test_tables_outlive_a_controller_and_only_one_is_let_in(folder):
    lab_daemon.start(folder, SIM, print)
    assert stat.S_IMODE((folder / "keeper.sock").stat().st_mode) == 0o600
    with closing(lab_daemon.connect(folder)) as backend:
        backend.apply([TO_B], [])
        with pytest.raises(LabError, match="has a controller already"):
            lab_daemon.connect(folder)
        with pytest.raises(InputError, match="nothing to run a command in"):
            next(backend.execute("A", False, ["true"], b"", 1))
    with closing(lab_daemon.connect(folder)) as backend:
        assert backend.reconcile([TO_B]) == []


def test_a_dead_controller_takes_no_news_from_its_successor(folder, monkeypatch):
    lab_daemon.start(folder, SIM, print)
    sent = after_each(monkeypatch, Channel, "send")
    with ThreadPoolExecutor() as pool:
        with closing(lab_daemon.connect(folder)) as first:
            waiting = pool.submit(first.updates, 600)
            assert sent.wait(60)
            assert first.traffic() == []
        assert isinstance(waiting.exception(), LabError)
    with closing(lab_daemon.connect(folder)) as second:
        second.restart_router("A")
        assert second.updates(0).restarted == {"A"}


def test_a_dead_controller_that_is_not_yet_noticed_keeps_no_successor_out(folder, monkeypatch):
    monkeypatch.setattr("mplslab.server.lab_daemon_main._NOTICE_S", 0.01)
    backend, address = SimulatedLiveBackend(SIM), folder / "keeper.sock"
    attaching, looked = threading.Event(), after_each(monkeypatch, Channel, "has_hung_up")
    backend.attach = lambda: (attaching.set(), looked.wait(60))
    ControllerListener(sockets.listen(address), backend)
    with sockets.dial(address):
        assert attaching.wait(60)
    with closing(lab_daemon.connect(folder)) as successor:
        assert successor.traffic() == []


def test_one_of_several_starts_wins(folder):
    with ThreadPoolExecutor() as pool:
        starts = [pool.submit(lab_daemon.start, folder, SIM, print) for _ in range(3)]
    outcomes = sorted(type(start.exception()).__name__ for start in starts)
    assert outcomes == [AlreadyRunning.__name__] * 2 + ["NoneType"]
    with closing(lab_daemon.connect(folder)) as backend:
        assert backend.notes()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (BackendConfig(PAIR, "sim", vm=True), "sends none"),
        (BackendConfig(topology(*(f"R{i} R{i + 1}" for i in range(511))), "openflow"), "up to 511"),
    ],
)
def test_a_refusal_keeps_its_class_and_leaves_nothing(folder, config, words):
    with pytest.raises(InputError, match=words):
        lab_daemon.start(folder, config, print)
    assert lab_daemon.daemon(folder).pid() is None


def test_a_killed_lab_daemon_is_gone_and_can_be_replaced(folder):
    lab_daemon.start(folder, SIM, print)
    with closing(lab_daemon.connect(folder)) as backend:
        os.kill(lab_daemon.daemon(folder).pid(), signal.SIGKILL)
        with pytest.raises(lab_daemon.LabDaemonGone):
            backend.updates(600)
    eventually(lambda: lab_daemon.daemon(folder).pid() is None)
    with pytest.raises(lab_daemon.LabDaemonGone):
        lab_daemon.connect(folder)
    lab_daemon.start(folder, SIM, print)
    assert lab_daemon.daemon(folder).pid()


def hang(startup):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    startup.ready()
    threading.Event().wait(60)


def crash(startup):
    os._exit(3)


def test_a_daemon_that_hangs_is_killed(folder):
    daemon = Daemon(folder, "keeper")
    daemon.launch(hang)
    assert daemon.pid()
    daemon.stop(patience_s=0.1)
    assert daemon.pid() is None


def test_a_daemon_that_dies_as_it_starts_is_an_error(folder):
    with pytest.raises(LabError, match="ended as it started"):
        Daemon(folder, "keeper").launch(crash)


def test_the_daemon_holds_no_descriptor_of_its_caller(folder):
    reader, writer = os.pipe()
    os.set_inheritable(writer, True)
    os.set_blocking(reader, False)
    lab_daemon.start(folder, SIM, print)
    os.close(writer)
    assert os.read(reader, 1) == b""
    os.close(reader)


def test_streams_are_limited_and_finished_ones_are_forgotten():
    backend, fec = SimulatedLiveBackend(SIM), Fec("B", 0)
    for number in range(MOST_FINISHED + 5):
        backend.start_traffic(f"old{number}", stream(5001), fec, 600)
        backend.stop_traffic(f"old{number}")
    assert [report.name for report in backend.traffic()][:1] == ["old5"]
    backend.start_traffic("old5", stream(5001), fec, 600)
    with pytest.raises(InputError, match="running already"):
        backend.start_traffic("old5", stream(5002), fec, 600)
    with pytest.raises(InputError, match="using port 5001"):
        backend.start_traffic("other", stream(5001), fec, 600)
    for number in range(1, MOST_RUNNING):
        backend.start_traffic(f"new{number}", stream(5001 + number), fec, 600)
    with pytest.raises(InputError, match=f"up to {MOST_RUNNING} streams"):
        backend.start_traffic("extra", stream(6000), fec, 600)
    with pytest.raises(InputError, match="unknown stream"):
        backend.stop_traffic("old0")


@pytest.mark.parametrize(("way_back", "expected"), [(True, 2e6 * 1448 / 1514), (False, 0)])
def test_simulated_tcp_needs_a_way_back(way_back, expected):
    backend = SimulatedLiveBackend(SIM)
    backend.apply([TO_B] + [Entry.single("B", Prefix("A"), (), PAIR.arcs[1])] * way_back, [])
    backend.start_traffic("x", stream(5001, None, tcp=True), Fec("B", 0), 0.05)
    eventually(lambda: not backend.traffic()[0].running)
    assert backend.traffic()[0].throughput_bps == pytest.approx(expected)


def test_only_the_latest_readings_are_kept():
    queue = UpdateQueue()
    readings = [Reading((float(number),)) for number in range(2 * MOST_READINGS)]
    queue.post(readings=readings)
    queue.open()
    assert list(queue.take(0).readings) == readings[MOST_READINGS:]
    assert queue.take(0).readings == ()


def test_restarts_back_off_until_there_is_calm():
    backoff, pauses = Backoff(), []
    for calm_s in [0] * 7 + [61]:
        now = backoff.due + calm_s
        backoff.tried(now)
        pauses.append(backoff.due - now)
    assert pauses == [0.5, 1, 2, 4, 8, 16, 16, 0.5]
