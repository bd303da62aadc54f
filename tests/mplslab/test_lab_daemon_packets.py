"""The lab daemon on Open vSwitch: how it ends, what it restarts, and the corners of commands."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from controllers.errors import InputError
from controllers.tables import Fec
from mplslab.server import lab_daemon
from testbed.backend import BackendConfig, CommandExit
from tests.mplslab.test_lab_daemon import PAIR, TO_B, eventually, stream
from tests.testbed.test_isolation import assert_gone, descendants, named, processes

pytestmark = [pytest.mark.packets, pytest.mark.usefixtures("root"), pytest.mark.slow]

OPENFLOW = BackendConfig(PAIR, "openflow")
STARTER = """
import pathlib, sys
from mplslab.server import lab_daemon
from testbed.backend import BackendConfig
from tests.support import topology
def stage(text):
    if "SNMP" in text:
        print(flush=True)
        sys.stdin.read()
lab_daemon.start(pathlib.Path(sys.argv[1]), BackendConfig(topology("A B"), "openflow"), stage)
"""


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    lab_daemon.daemon(tmp_path).stop()


@pytest.fixture(scope="module")
def lab(tmp_path_factory, root):
    path = tmp_path_factory.mktemp("lab")
    lab_daemon.start(path, OPENFLOW, print)
    yield path
    family = descendants(pid := lab_daemon.daemon(path).pid())
    lab_daemon.daemon(path).stop()
    assert not processes().keys() & {pid, *family}, "all is gone when `stop` returns"


@pytest.fixture
def backend(lab):
    with closing(lab_daemon.connect(lab)) as connected:
        yield connected


def run(backend, *command, on_host=False, stdin=b"", limit_s=30):
    *outputs, end = backend.execute("A", on_host, command, stdin, limit_s)
    out, err = (b"".join(o.data for o in outputs if o.stream == s) for s in ("stdout", "stderr"))
    return end, out, err


def programs(lab):
    """The names of all the processes in the lab, zombies included."""
    family = descendants(lab_daemon.daemon(lab).pid())
    table = Path(f"/proc/{named(family, 'snmpd')}/root/proc")
    names = []
    for entry in table.glob("[0-9]*"):
        with suppress(OSError):
            names.append((entry / "comm").read_text().strip())
    return names


def test_a_failure_inside_the_sandbox_leaves_nothing(folder):
    family = {}

    def stage(text):
        family.update(descendants(lab_daemon.daemon(folder).pid() or 2**30))

    with pytest.raises(InputError, match="polling interval"):
        lab_daemon.start(folder, BackendConfig(PAIR, "openflow", poll_s=0.001), stage)
    assert family
    assert lab_daemon.daemon(folder).pid() is None
    assert not processes().keys() & family.keys()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_start_leaves_nothing(folder, how):
    with subprocess.Popen(
        [sys.executable, "-c", STARTER, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as starter:
        assert starter.stdout.readline()
        family = descendants(lab_daemon.daemon(folder).pid())
        starter.send_signal(how)
        starter.wait()
    if how == signal.SIGINT:
        assert lab_daemon.daemon(folder).pid() is None
        assert not processes().keys() & family.keys()
    assert_gone(family)
    eventually(lambda: lab_daemon.daemon(folder).pid() is None)


@pytest.mark.parametrize("victim", ["daemon", "job"])
def test_kill_9(folder, victim):
    lab_daemon.start(folder, OPENFLOW, print)
    family = descendants(pid := lab_daemon.daemon(folder).pid())
    job = family[named(family, "snmpd")][0]
    with closing(lab_daemon.connect(folder)) as backend:
        os.kill(pid if victim == "daemon" else job, signal.SIGKILL)
        with pytest.raises(lab_daemon.LabDaemonGone):
            backend.updates(600)
    assert_gone(family)
    if victim == "job":
        assert "ended by signal 9" in (folder / "keeper.log").read_text()


def southbound(lab):
    family = descendants(lab_daemon.daemon(lab).pid())
    job = family[named(family, "snmpd")][0]
    return [pid for pid, facts in descendants(job).items() if facts[0] != job]


def test_the_southbound_process_goes_with_its_controller_and_is_replaced_if_it_dies(lab):
    with closing(lab_daemon.connect(lab)) as backend:
        backend.reconcile([TO_B])
        (first,) = southbound(lab)
    eventually(lambda: first not in processes())
    with closing(lab_daemon.connect(lab)) as backend:
        assert backend.reconcile([TO_B]) == []
        os.kill(*southbound(lab), signal.SIGKILL)
        assert eventually(lambda: backend.updates(1).restarted) == {"A", "B"}
        assert backend.reconcile([TO_B]) == []


def test_dead_daemons_are_restarted(lab, backend):
    family = descendants(daemon_pid := lab_daemon.daemon(lab).pid())
    for name in ("ovs-vswitchd", "snmpd"):
        os.kill(named(family, name), signal.SIGKILL)
    assert len(eventually(lambda: backend.updates(1).restarted)) == 1
    eventually(lambda: "had died, and was started again" in (lab / "keeper.log").read_text())

    def newcomers():  # The log is written first.
        return [facts[1] for pid, facts in descendants(daemon_pid).items() if pid not in family]

    eventually(lambda: "snmpd" in newcomers())
    assert programs(lab).count("snmpd") == programs(lab).count("ovs-vswitchd") == 2


def test_a_link_taken_down_by_hand_is_news_and_can_be_raised(backend):
    assert list(backend.execute("B", False, ["ip", "link", "set", "link1", "down"], b"", 30))[
        -1
    ] == CommandExit(0)
    assert eventually(lambda: backend.updates(1).failed_links) == {0}
    backend.set_failed_links(frozenset())
    assert backend.updates(0).failed_links == set()


def test_streams_to_one_address_are_told_apart_and_a_dead_iperf_is_reported(lab, backend):
    backend.reconcile([TO_B])
    backend.start_traffic("doomed", stream(5001, 2e5), Fec("B", 0), 60)
    doomed = named(descendants(lab_daemon.daemon(lab).pid()), "iperf")
    backend.start_traffic("short", short := stream(5002, 2e5), Fec("B", 0), 0.5)
    eventually(lambda: not backend.traffic()[1].running)
    os.kill(doomed, signal.SIGKILL)
    eventually(lambda: not backend.traffic()[0].running)
    first, second = backend.traffic()
    assert "ended with signal 9" in first.warnings[0]
    assert second.sent == second.received == short.packets_in(0.5)
    assert "iperf" not in programs(lab)


@pytest.mark.parametrize(("transmission_time", "least_ms"), [(True, 4.168), (False, 0)])
def test_a_packet_takes_its_transmission_time_if_the_lab_has_that(
    folder, transmission_time, least_ms
):
    lab_daemon.start(folder, replace(OPENFLOW, transmission_time=transmission_time), print)
    with closing(lab_daemon.connect(folder)) as backend:
        backend.reconcile([TO_B])
        backend.start_traffic("x", stream(5001, 5e5), Fec("B", 0), 1)
        eventually(lambda: not backend.traffic()[0].running)
        assert 0.98 * least_ms < backend.traffic()[0].delay_ms < least_ms + 3


def test_a_stalled_switch_makes_a_stream_untrusted(lab, backend):
    backend.reconcile([TO_B])
    backend.start_traffic("stalled", stream(5001, 5e6), Fec("B", 0), 60)
    switch = named(descendants(lab_daemon.daemon(lab).pid()), "ovs-vswitchd")
    os.kill(switch, signal.SIGSTOP)
    try:
        eventually(lambda: any("could not keep up" in w for w in backend.traffic()[-1].warnings))
    finally:
        os.kill(switch, signal.SIGCONT)
        backend.stop_traffic("stalled")


def test_statuses_and_streams(backend):
    assert run(backend, "sh", "-c", "echo a; echo b >&2; exit 3") == (
        CommandExit(3),
        b"a\n",
        b"b\n",
    )
    assert run(backend, "echo", "$HOME; *")[1] == b"$HOME; *\n"
    assert run(backend, "sh", "-c", "kill -TERM $$")[0] == CommandExit(143)
    assert run(backend, "nosuch") == (CommandExit(127), b"", b"nosuch: command not found\n")
    assert run(backend, "/etc/passwd/x")[0] == CommandExit(126)
    with pytest.raises(InputError, match="no command"):
        run(backend)


def test_large_input_and_output_at_once(backend):
    given = [os.urandom(1 << 20) for _ in range(4)]
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda data: run(backend, "cat", stdin=data)[1], given)) == given


def test_names_of_hosts_and_bridges(backend):
    assert run(backend, "getent", "hosts", "h-B", on_host=True)[1].split() == [b"10.2.0.1", b"h-B"]
    assert run(backend, "getent", "hosts", "h-C", on_host=True)[0] == CommandExit(2)
    for bridge, number in (("br0", 1), ("r1", 1), ("B", 2)):
        assert (
            b"dpid:%016x" % number in run(backend, "ovs-ofctl", "-OOpenFlow13", "show", bridge)[1]
        )
    assert b"r1" in run(backend, "ovs-appctl", "dpif/show")[1]


def test_the_time_limit_ends_the_whole_group_even_if_nobody_reads(lab, backend):
    limit_s = 2  # The shell must have set its trap by then.
    command = backend.execute("A", False, ["sh", "-c", "trap '' INT; sleep 60 & yes"], b"", limit_s)
    assert any(output.data for output in command)
    assert run(backend, "true")[0] == CommandExit(0)
    eventually(lambda: not {"sleep", "yes"} & set(programs(lab)))
    *outputs, end = command
    assert end == CommandExit(137, timed_out=True)
    assert sum(len(output.data) for output in outputs) <= 1 << 20


@pytest.mark.parametrize("closed", ["generator", "connection"])
def test_a_command_ends_with_its_caller_and_its_orphans_are_reaped(lab, backend, closed):
    command = backend.execute("A", False, ["sh", "-c", "(sleep 60 &); echo; sleep 60"], b"", 60)
    assert any(output.data for output in command)
    eventually(lambda: programs(lab).count("sleep") == 2)
    (command if closed == "generator" else backend).close()
    eventually(lambda: "sleep" not in programs(lab))
