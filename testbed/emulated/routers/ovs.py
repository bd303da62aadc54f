"""An Open vSwitch for each router: its own daemons, in its namespace, on the userspace datapath.

One daemon for all routers would poll every port in one loop, and be ten times slower.
"""

import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from controllers import addressing
from controllers.dataplanes.base import ROUTER_TIMEOUT_S
from controllers.dataplanes.openflow.dataplane import OpenFlowDataplane
from controllers.dataplanes.readback import RouterTable
from controllers.errors import LabError
from testbed.emulated.network.mininet_network import LabNetwork, in_parallel
from testbed.emulated.routers import ovs_tables
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY, control_socket, openflow_socket
from testbed.sandbox import commands, linux

# Buffers are limited, so that a switch that cannot keep up loses packets, which a run notices.
_BUFFER_S = 0.025
_MOST_BYTES = 2 << 20
_USUAL_BYTES = 128 << 10

_GONE = (FileNotFoundError, ConnectionError)
_SHORTEST_WAIT_S = 0.001
_EMPTY_DATABASE = RUN_DIRECTORY / "empty.db"
_OFCTL = ["ovs-ofctl", "-O", "OpenFlow13"]
_LOGGING = ["-vsyslog:off", "-vconsole:warn"]
# As ovs-ctl starts a switch. After a failure, switches then repair before the controller reacts.
_NICENESS = -10


class Switches:
    """The `Routers` of the openflow dataplane."""

    def __init__(self, network: LabNetwork) -> None:
        self._network = network
        self._sockets = {name: openflow_socket(n) for name, n in network.topology.numbers.items()}
        self._controls = [control_socket(n) for n in network.topology.numbers.values()]
        self._daemons: dict[str, list[subprocess.Popen[bytes]]] = {}
        in_parallel(self._start, network.routers)

    def connect(self) -> OpenFlowDataplane:
        dataplane = OpenFlowDataplane(self._network.topology, self._sockets, self._network.mpls)
        dataplane.connect(base_rules=not self._network.own_controller)
        return dataplane

    def read_table(self, router: str) -> RouterTable:
        switch, bridge = f"unix:{self._sockets[router]}", self._network.routers[router].name
        raw = {
            " ".join([*_OFCTL, dump, bridge]): commands.run(
                [*_OFCTL, "--timeout=20", "--no-names", dump, switch]
            )
            for dump in ("dump-flows", "dump-groups")
        }
        if self._network.own_controller:
            entries, others = ovs_tables.parse_any(self._network.topology, router, *raw.values())
            return RouterTable(entries, raw=tuple(raw.items()), other_rules=others)
        entries, notes = ovs_tables.parse(self._network.topology, router, *raw.values())
        return RouterTable(entries, notes, tuple(raw.items()))

    def restart(self, router: str) -> None:
        for daemon in reversed(self._daemons[router]):
            daemon.kill()
            daemon.wait()
        self._start(router)

    def dead(self) -> list[str]:
        routers = self._network.routers
        return [name for name in routers if any(map(commands.is_ending, self._daemons[name]))]

    def await_port_polls(self, wait_s: float) -> bool:
        """A switch polls commands and ports in one loop, so two answers span a whole loop."""
        return all(ask_all(self._controls, "version", wait_s) for _ in range(2))

    def await_caches(self, wait_s: float) -> bool:
        """Caches are revalidated in rounds, and the current round may have begun too early."""
        return all(ask_all(self._controls, "revalidator/wait", wait_s) for _ in range(2))

    def _start(self, router: str) -> None:
        node = self._network.routers[router]
        base = RUN_DIRECTORY / node.name
        database, server = base.with_suffix(".db"), base.with_suffix(".sock")
        shutil.copy(_EMPTY_DATABASE, database)
        daemons = []

        def launch(program: str, arguments: list[str], address: Path) -> None:
            log = Path(f"{base}.{program}.log")
            command = [program, *arguments, f"--unixctl={base}.{program}", *_LOGGING]
            daemons.append(process := node.spawn(command, log))
            self._daemons[router] = daemons
            commands.await_daemon(
                process, lambda: _listens(address), f"{program} of router {router}", log
            )

        launch("ovsdb-server", [str(database), f"--remote=punix:{server}"], server)
        _configure(server, router, _configuration(self._network, router))
        launch("ovs-vswitchd", [f"unix:{server}", "--disable-system"], self._sockets[router])
        with suppress(OSError):  # A container may refuse it.
            for thread in Path(f"/proc/{daemons[-1].pid}/task").iterdir():
                os.setpriority(os.PRIO_PROCESS, int(thread.name), _NICENESS)
        arcs = self._network.topology.arcs_from[router]
        fastest_bps = max((arc.capacity_bps for arc in arcs), default=0) / self._network.scale
        enlarge_buffers(daemons[-1].pid, fastest_bps)


def start_routers(network: LabNetwork, counting: bool = False) -> Switches:
    """`counting` is ignored, because a switch always counts."""
    RUN_DIRECTORY.mkdir()
    for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
        os.environ[variable] = str(RUN_DIRECTORY)  # Away from the machine's own Open vSwitch.
    commands.run(["ovsdb-tool", "create", str(_EMPTY_DATABASE)])
    return Switches(network)


def ask_all(addresses: Iterable[Path], command: str, wait_s: float) -> bool:
    """Send one of ovs-appctl's commands to many switches at once, without a process for each.

    Return whether all answered in time. A switch that has died is not waited for.
    """
    request = json.dumps({"id": 0, "method": command, "params": []}).encode()
    deadline = time.monotonic() + wait_s
    asked, answered = [], True
    with ExitStack() as stack:
        for address in addresses:
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            connection.setblocking(False)
            try:
                with suppress(*_GONE):
                    connection.connect(str(address))
                    connection.send(request)
                    asked.append(connection)
            except BlockingIOError:  # The switch has accepted no connection for a long time.
                answered = False
        for connection in asked:
            connection.settimeout(max(_SHORTEST_WAIT_S, deadline - time.monotonic()))
            try:
                with suppress(*_GONE):
                    connection.recv(4096)
            except TimeoutError:
                answered = False
    return answered


def enlarge_buffers(pid: int, fastest_bps: float) -> None:
    """Make room for the packets that reach a switch while it waits for a processor.

    Open vSwitch keeps the kernel's default buffer, some 90 packets, and has no setting for it. At
    100 Mb/s that lasts 7 ms. The default belongs to the whole machine, so this changes the switch's
    own sockets instead, if the kernel allows that.
    """
    wanted = min(_MOST_BYTES, round(fastest_bps * _BUFFER_S / 8))
    if wanted <= _USUAL_BYTES:
        return
    with suppress(OSError):
        for port in linux.sockets_of(pid):
            if port.family == socket.AF_PACKET:
                port.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, wanted)


def _listens(address: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as caller:
        return caller.connect_ex(str(address)) == 0


def _configure(server: Path, router: str, rows: list[dict[str, Any]]) -> None:
    """Send the database one transaction (RFC 7047), which saves starting a program for it."""
    request = {"id": 0, "method": "transact", "params": ["Open_vSwitch", *rows]}
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(ROUTER_TIMEOUT_S)
            connection.connect(str(server))
            connection.sendall(json.dumps(request).encode())
            answer, reply = b"", None
            while reply is None and (more := connection.recv(1 << 16)):
                answer += more
                with suppress(ValueError):  # The answer is not complete yet.
                    reply = json.loads(answer)
    except OSError as error:
        raise LabError(f"ovsdb-server of router {router} does not answer: {error}") from None
    if not reply or reply.get("error") or any("error" in each for each in reply["result"] if each):
        said = answer.decode(errors="replace")
        raise LabError(f"Open vSwitch refused the configuration of router {router}: {said}")


def _configuration(network: LabNetwork, router: str) -> list[dict[str, Any]]:
    """The database's rows, which are written before the switch starts."""
    topology = network.topology
    ports = {addressing.interface(arc): addressing.port(arc) for arc in topology.arcs_from[router]}
    if router in network.hosts:
        ports[addressing.HOST_INTERFACE] = addressing.HOST_PORT
    rows: list[dict[str, Any]] = []

    def insert(table: str, **row: object) -> list[str]:
        rows.append({"op": "insert", "table": table, "uuid-name": f"row{len(rows)}", "row": row})
        return ["named-uuid", rows[-1]["uuid-name"]]

    def pairs(settings: dict[str, str]) -> list[object]:
        return ["map", list(settings.items())]

    no_qos = insert("QoS", type="linux-noop")  # Or the switch would remove the link's delay.
    members = [
        insert(
            "Port",
            name=name,
            qos=no_qos,
            interfaces=insert("Interface", name=name, ofport_request=number),
        )
        for name, number in ports.items()
    ]
    if network.own_controller:  # Applications expect the port LOCAL, which is usual in a bridge.
        own = network.routers[router].name
        members.append(
            insert("Port", name=own, interfaces=insert("Interface", name=own, type="internal"))
        )
    bridge = insert(
        "Bridge",
        name=network.routers[router].name,
        datapath_type="netdev",
        fail_mode="secure",
        protocols="OpenFlow13",
        ports=["set", members],
        other_config=pairs({"datapath-id": f"{topology.numbers[router]:016x}"}),
    )
    threads = {"n-handler-threads": "1", "n-revalidator-threads": "1"}
    insert("Open_vSwitch", bridges=bridge, other_config=pairs(threads))
    return rows
