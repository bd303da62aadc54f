"""Ask routers for their tables."""

from collections.abc import Sequence

from controllers.dataplanes.readback import RouterTable
from testbed.emulated.network.mininet_network import LabNetwork, in_parallel
from testbed.emulated.routers import linux_tables, ovs_tables
from testbed.emulated.routers.ovs_files import openflow_socket
from testbed.sandbox import commands

_OFCTL = ["ovs-ofctl", "-O", "OpenFlow13"]
_PATIENCE = "--timeout=20"


def read_tables(network: LabNetwork, dataplane: str, routers: Sequence[str]) -> list[RouterTable]:
    """A router that does not answer has an empty table, with a note that says so."""

    def read(router: str) -> RouterTable:
        try:
            return (_of_switch if dataplane == "openflow" else _of_kernel)(network, router)
        except commands.CommandError as error:
            return RouterTable((), (f"its tables could not be read: {error}",), readable=False)

    return in_parallel(read, routers)


def _of_switch(network: LabNetwork, router: str) -> RouterTable:
    switch = f"unix:{openflow_socket(network.topology.numbers[router])}"
    raw = {
        " ".join([*_OFCTL, dump, "br0"]): commands.run(
            [*_OFCTL, _PATIENCE, "--no-names", dump, switch]
        )
        for dump in ("dump-flows", "dump-groups")
    }
    entries, notes = ovs_tables.parse(network.topology, router, *raw.values())
    return RouterTable(entries, notes, tuple(raw.items()))


def _of_kernel(network: LabNetwork, router: str) -> RouterTable:
    node = network.routers[router]
    raw = {command: node.run(command.split()) for command in ("ip -M route", "ip route")}
    entries, notes = linux_tables.parse(network.topology, router, *raw.values())
    return RouterTable(entries, notes, tuple(raw.items()))
