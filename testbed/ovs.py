"""An Open vSwitch for each router: its own daemons, in its namespace, on the userspace datapath.

One daemon for all routers would poll every port in one loop, and be ten times slower.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from controllers import addressing
from controllers.dataplanes.openflow.dataplane import OpenFlowDataplane
from controllers.errors import LabError
from testbed import commands
from testbed.network import LabNetwork, in_parallel
from testbed.worker import SCRATCH

RUN_DIRECTORY = SCRATCH / "ovs"
CONTROLLER_SOCKET = RUN_DIRECTORY / "controller.sock"
"""Open vSwitch connects to a Unix socket only inside its run directory."""

_EMPTY_DATABASE = RUN_DIRECTORY / "empty.db"
_LOGGING = ["-vsyslog:off", "-vconsole:warn"]


def start_routers(network: LabNetwork) -> OpenFlowDataplane:
    RUN_DIRECTORY.mkdir()
    for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
        os.environ[variable] = str(RUN_DIRECTORY)  # Away from the machine's own Open vSwitch.
    commands.run(["ovsdb-tool", "create", str(_EMPTY_DATABASE)])
    # The controller first: a switch that finds none waits a second before it calls again.
    dataplane = OpenFlowDataplane(network.topology, CONTROLLER_SOCKET)
    in_parallel(lambda router: _start(network, router), network.routers)
    dataplane.connect()
    return dataplane


def _start(network: LabNetwork, router: str) -> None:
    node = network.routers[router]
    base = RUN_DIRECTORY / node.name
    database, socket = base.with_suffix(".db"), base.with_suffix(".sock")
    shutil.copy(_EMPTY_DATABASE, database)
    transaction = json.dumps(["Open_vSwitch", *_configuration(network, router)])
    answer = commands.run(["ovsdb-tool", "transact", str(database), transaction])
    if '"error"' in answer:
        raise LabError(f"Open vSwitch refused the configuration of router {router}: {answer}")

    def launch(program: str, arguments: list[str], ready: Path) -> None:
        log = Path(f"{base}.{program}.log")
        process = node.spawn([program, *arguments, f"--unixctl={base}.{program}", *_LOGGING], log)
        what = f"{program} of router {router}"
        commands.wait_until(lambda: ready.exists() or process.poll() is not None, what)
        if process.poll() is not None:
            raise LabError(f"{what} ended as it started: {log.read_text().strip()}")

    launch("ovsdb-server", [str(database), f"--remote=punix:{socket}"], socket)
    launch("ovs-vswitchd", [f"unix:{socket}", "--disable-system"], base.with_suffix(".mgmt"))


def _configuration(network: LabNetwork, router: str) -> list[dict[str, Any]]:
    """The database's rows, written before its server starts, which saves a round of ovs-vsctl."""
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

    hands_off = insert("QoS", type="linux-noop")  # Or the switch would remove the link's delay.
    members = [
        insert(
            "Port",
            name=name,
            qos=hands_off,
            interfaces=insert("Interface", name=name, ofport_request=number),
        )
        for name, number in ports.items()
    ]
    controller = insert(
        "Controller",
        target=f"unix:{CONTROLLER_SOCKET}",
        connection_mode="out-of-band",
        inactivity_probe=0,
        max_backoff=1000,
    )
    bridge = insert(
        "Bridge",
        name=network.routers[router].name,
        datapath_type="netdev",
        fail_mode="secure",
        protocols="OpenFlow13",
        controller=controller,
        ports=["set", members],
        other_config=pairs({"datapath-id": f"{topology.numbers[router]:016x}"}),
    )
    threads = {"n-handler-threads": "1", "n-revalidator-threads": "1"}
    insert("Open_vSwitch", bridges=bridge, other_config=pairs(threads))
    return rows
