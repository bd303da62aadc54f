"""Real packets between routers whose numbers do not fit in a byte.

A lab of hundreds of routers takes too long to start, so these four are given high numbers.
`bench largest` starts a whole one.
"""

from contextlib import closing

import pytest

from controllers.dataplanes.readback import table_for
from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from mplslab.server import lab_daemon
from testbed.backend import BackendConfig, CommandExit
from testbed.streams import Stream
from tests.support import eventually, topology

pytestmark = [pytest.mark.packets, pytest.mark.shared_core, pytest.mark.usefixtures("root")]

NUMBERS = {"A": 1, "B": 255, "C": 256, "D": 257}
"""A and D have the same low byte."""
TO_D = Fec("D", 1)


def renumbered():
    """A-B-C-D, as it would be with the unconnected routers 2 to 254 left out."""
    chain = topology("A B", "B C", "C D")
    chain.numbers = NUMBERS
    chain.inward = [[] for _ in range(max(NUMBERS.values()) + 1)]
    for arc in chain.arcs:
        chain.inward[NUMBERS[arc.target]].append((NUMBERS[arc.source], arc.index))
    return chain


CHAIN = renumbered()


@pytest.fixture(scope="module")
def entries():
    admission = AdmissionControl(CHAIN, PolicySpec("cspf", "cspf"), SimDataplane())
    for router in NUMBERS:
        admission.signalling.route_to(router)
    admission.add_lsp(Request("x", "A", "D", 200_000), TO_D)
    return list(admission.engine.installer.entries.values())


@pytest.fixture(scope="module")
def backend(tmp_path_factory, root, entries):
    folder = tmp_path_factory.mktemp("lab")
    lab_daemon.start(folder, BackendConfig(CHAIN, "openflow"), print)
    try:
        with closing(lab_daemon.connect(folder)) as connected:
            connected.reconcile(entries)
            yield connected
    finally:
        lab_daemon.daemon(folder).stop()


def output(backend, router, line, on_host=True):
    *parts, end = backend.execute(router, on_host, line.split(), b"", 30)
    text = b"".join(part.data for part in parts).decode()
    assert end == CommandExit(0), text
    return text


def test_an_lsp_carries_a_probe_and_a_stream(backend):
    probe = backend.probe("A", TO_D, 0)
    assert (probe.arrived, probe.host) == (True, "D")
    assert [crossing.labels for crossing in probe.crossings] == [(25500,), (25600,), ()]
    backend.start_traffic("x", Stream("A", "D", "11.1.1.1", 5001, 2e5, 1000), TO_D, 0.2)
    eventually(lambda: not backend.traffic()[0].running)
    assert backend.traffic()[0].received == backend.traffic()[0].sent > 0


@pytest.mark.parametrize("address", ["10.1.0.1", "10.255.0.1", "11.0.0.1"])
def test_hosts_reach_each_other(backend, address):
    output(backend, "D", f"ping -n -c 1 -w 10 {address}")


@pytest.mark.parametrize("address", ["172.16.0.255", "172.16.1.0", "172.16.1.1"])
def test_routers_answer_at_their_addresses(backend, address):
    assert f"from {address}:" in output(backend, "A", f"ping -n -c 1 -w 10 {address}")


def test_the_tables_are_read_back_as_they_were_written(backend, entries):
    assert backend.reconcile(entries) == []
    for router, table in zip(NUMBERS, backend.tables(list(NUMBERS)), strict=True):
        wanted = table_for(router, [each for each in entries if each.router == router], CHAIN)
        assert (set(table.entries), table.notes) == (set(wanted.entries), ())


def test_snmp_shows_a_next_hop(backend):
    next_hop_address = ".1.3.6.1.2.1.10.166.2.1.7.1.7"
    walk = output(backend, "B", f"snmpwalk -Ox localhost {next_hop_address}", on_host=False)
    assert "AC 10 01 00" in walk
