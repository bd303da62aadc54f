"""The environment in which a student's commands work as they would on a router of their own."""

import os
import re
import shlex
import socket
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

from controllers import addressing
from controllers.dataplanes.kinds import dataplane_kind
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY, openflow_socket
from testbed.sandbox import commands, linux
from testbed.sandbox.commands import find_program
from testbed.sandbox.worker import SCRATCH

_HOST_NAME = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?")
_NAME_CACHE = Path("/run/nscd")

OWN_BRIDGE = "br0"
_FILE_NAME = re.compile(r"[\w.-]{1,40}")

# ovs-appctl finds a daemon by its pid file, which the lab's daemons do not have.
_APPCTL = """#!/bin/sh
daemon=ovs-vswitchd
case "$1 $2" in
    "-t ovs-vswitchd" | "-t ovsdb-server") daemon=$2; shift 2 ;;
    -t* | --target*) exec {program} "$@" ;;
esac
exec {program} -t {base}.$daemon "$@"
"""

# Debian and Ubuntu confine tcpdump with AppArmor. It may not load stdbuf's library, so -l takes
# that library's place. It may open few files but *.pcap, so reading this script is a test for it.
_TCPDUMP = """#!/bin/sh
unset LD_PRELOAD
before=
for word; do
    case "$before $word" in
        *" -" | *.pcap | *.cap) ;;
        "-w "* | -[!-]*"w $word")
            {program} -r "$0" 2>&1 | grep -q 'Permission denied' &&
                echo "tcpdump: AppArmor may refuse $word; use a name that ends in .pcap" >&2 ;;
    esac
    before=$word
done
exec {program} -l "$@"
"""

Vtysh = Callable[[str], list[str]]
"""Gives the command that opens a router's vtysh."""
# Without this, vtysh would configure the machine's own FRRouting, if it runs one.
_NO_VTYSH = """#!/bin/sh
echo "vtysh: FRRouting runs only in the routers of a lab with the policy ospf or ldp" >&2
exit 1
"""


def set_up_name_lookup(network: LabNetwork) -> None:
    """Make the names of hosts and routers resolve, with no query to any name server.

    This mounts over the machine's files, in the sandbox's own mount namespace only.
    """
    names = {router: network.addresses.router_address(router) for router in network.routers}
    names |= {f"h-{router}": network.addresses.host_address(router) for router in network.hosts}
    if network.frr:  # traceroute shows the addresses of the interfaces.
        for arc in network.topology.arcs:
            name = f"{arc.source}-{addressing.interface(arc)}"
            names.setdefault(name, network.addresses.link_address(arc))
        for router in network.hosts:
            name = f"{router}-{addressing.HOST_INTERFACE}"
            names.setdefault(name, network.addresses.gateway_address(router))
    local = ["localhost", socket.gethostname()]
    uses = Counter(name.lower() for name in [*names, *local])  # Lookup ignores case.
    hosts = [f"127.0.0.1 {' '.join(local)}"] + [
        f"{address} {name}"
        for name, address in names.items()
        if _HOST_NAME.fullmatch(name) and uses[name.lower()] == 1
    ]
    _mount_over(Path("/etc/hosts"), hosts)
    _mount_over(Path("/etc/resolv.conf"), ["nameserver 127.0.0.1"])  # So queries fail at once.
    if (switch := Path("/etc/nsswitch.conf")).exists():
        lines = switch.read_text(errors="replace").splitlines()
        _mount_over(
            switch, [*(line for line in lines if not line.startswith("hosts:")), "hosts: files"]
        )
    if _NAME_CACHE.is_dir():  # nscd would answer from the machine's files.
        linux.mount("tmpfs", str(_NAME_CACHE))


def _mount_over(target: Path, lines: list[str]) -> None:
    if target.exists():
        ours = SCRATCH / target.name
        ours.write_text("\n".join(lines) + "\n")
        ours.chmod(0o644)
        linux.bind(ours, target)


class ShellEnvironment:
    """Commands start in `directory`, which all nodes share, and which is deleted with the lab."""

    def __init__(
        self, network: LabNetwork, dataplane: str, snmp: Mapping[str, str], vtysh: Vtysh | None
    ) -> None:
        self._vtysh = vtysh
        self._network = network
        self._has_switches = dataplane_kind(dataplane).open_vswitch
        self._snmp = snmp
        self._lock = threading.Lock()
        self.directory = SCRATCH / "home"
        self.directory.mkdir()
        self.directory.chmod(0o1777)  # tcpdump gives up root before it writes.

    def variables(self, router: str, on_host: bool) -> dict[str, str]:
        variables = {**os.environ, **self._line_buffering, **self._snmp, "PWD": str(self.directory)}
        variables["PATH"] = f"{self._vtysh_folder(router, on_host)}:{variables['PATH']}"
        variables["PATH"] = f"{self._tcpdump_folder()}:{variables['PATH']}"
        variables["VTYSH_HISTFILE"] = str(self.directory / ".vtysh_history")
        if self._has_switches:
            folder = self._switch_folder(router)
            variables["OVS_RUNDIR"] = str(folder)
            variables["PATH"] = f"{folder}:{variables['PATH']}"
            variables["BRIDGE"] = self._network.routers[router].name
        return variables

    @cached_property
    def _line_buffering(self) -> dict[str, str]:
        """The variables that stdbuf sets. Without them, many programs buffer output to a pipe."""
        if not find_program("stdbuf"):
            return {}
        listing = commands.run(["env", "-i", "stdbuf", "-oL", "env"])
        pairs = (line.partition("=") for line in listing.splitlines())
        return {name: value for name, _, value in pairs}

    def _tcpdump_folder(self) -> Path:
        """A folder with a `tcpdump` that starts the machine's own in a way that AppArmor allows."""
        folder = SCRATCH / "tcpdump"
        with self._lock:
            if not folder.exists() and (program := find_program("tcpdump")):
                folder.mkdir()
                (folder / "tcpdump").write_text(_TCPDUMP.format(program=shlex.quote(program)))
                (folder / "tcpdump").chmod(0o755)
        return folder

    def _vtysh_folder(self, router: str, on_host: bool) -> Path:
        """A folder with a `vtysh` that leads to this router's daemons, and to no others."""
        name, text = "none", _NO_VTYSH
        if self._vtysh and not on_host:
            name = self._network.routers[router].name
            text = f'#!/bin/sh\nexec {shlex.join(self._vtysh(router))} "$@"\n'
        folder = SCRATCH / f"vtysh-{name}"
        with self._lock:
            if not folder.exists():
                folder.mkdir()
                (folder / "vtysh").write_text(text)
                (folder / "vtysh").chmod(0o755)
        return folder

    def _switch_folder(self, router: str) -> Path:
        """A run directory in which the default names lead to this router's daemons.

        Any bridge can be named as `rN` or after its router, and the router's own as `br0`.
        """
        name, numbers = self._network.routers[router].name, self._network.topology.numbers
        folder, base = SCRATCH / f"ovs-{name}", RUN_DIRECTORY / name
        with self._lock:
            if folder.exists():
                return folder
            folder.mkdir()
            bridges = {each: n for each, n in numbers.items() if _FILE_NAME.fullmatch(each)}
            bridges |= {f"r{n}": n for n in numbers.values()} | {OWN_BRIDGE: numbers[router]}
            for bridge, number in bridges.items():
                (folder / f"{bridge}.mgmt").symlink_to(openflow_socket(number))
            (folder / "db.sock").symlink_to(base.with_suffix(".sock"))
            if program := find_program("ovs-appctl"):
                script = folder / "ovs-appctl"
                script.write_text(_APPCTL.format(program=shlex.quote(program), base=base))
                script.chmod(0o755)
        return folder
