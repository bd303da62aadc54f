"""JOINED:
Name lookup inside the lab: the hosts' names resolve, and no question goes to a name server.

Reap a sandbox's orphans, which the kernel gives to its first process.

The environment in which a student's commands work as they would on a router of their own.
"""

import os
import re
import shlex
import socket
import threading
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from controllers.errors import LabError
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY, openflow_socket
from testbed.sandbox import commands, linux
from testbed.sandbox.client import find_program
from testbed.sandbox.worker import SCRATCH

_HOST_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,61}[A-Za-z0-9]")
_NAME_CACHE = Path("/run/nscd")


def set_up(network: LabNetwork) -> None:
    """Cover the machine's files, in the sandbox's own mount namespace."""
    names = {f"h-{router}": network.addresses.host_address(router) for router in network.hosts}
    uses = Counter(name.lower() for name in names)  # Lookup ignores case.
    hosts = [f"127.0.0.1 localhost {socket.gethostname()}"] + [
        f"{address} {name}"
        for name, address in names.items()
        if _HOST_NAME.fullmatch(name) and uses[name.lower()] == 1
    ]
    _cover(Path("/etc/hosts"), hosts)
    _cover(Path("/etc/resolv.conf"), ["nameserver 127.0.0.1"])  # It refuses at once.
    if (switch := Path("/etc/nsswitch.conf")).exists():
        lines = switch.read_text(errors="replace").splitlines()
        _cover(switch, [*(line for line in lines if not line.startswith("hosts:")), "hosts: files"])
    if _NAME_CACHE.is_dir():  # It would answer from the machine's files.
        linux.mount("tmpfs", str(_NAME_CACHE))


def _cover(target: Path, lines: list[str]) -> None:
    if target.exists():
        ours = SCRATCH / target.name
        ours.write_text("\n".join(lines) + "\n")
        ours.chmod(0o644)
        linux.bind(ours, target)


def leave_init_behind() -> None:
    """Return in a child of this single-threaded process, which stays behind and only reaps.

    The child's own children are then its own to wait for, and no status is taken from it.
    """
    if (child := os.fork()) == 0:
        return
    while (ended := os.wait())[0] != child:
        pass
    if (status := os.waitstatus_to_exitcode(ended[1])) < 0:
        raise LabError(f"the lab's main process ended by signal {-status}")
    os._exit(status)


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


class Surroundings:
    """Commands start in `directory`, which all nodes share, and which goes with the lab."""

    def __init__(self, network: LabNetwork, dataplane: str, snmp: Mapping[str, str]) -> None:
        self._network = network
        self._switches = dataplane == "openflow"
        self._snmp = snmp
        self._turn = threading.Lock()
        self.directory = SCRATCH / "home"
        self.directory.mkdir()
        self.directory.chmod(0o1777)  # tcpdump gives up root before it writes.

    def environment(self, router: str) -> dict[str, str]:
        variables = {**os.environ, **self._line_buffering, **self._snmp, "PWD": str(self.directory)}
        if self._switches:
            folder = self._switch_folder(router)
            variables["OVS_RUNDIR"] = str(folder)
            variables["PATH"] = f"{folder}:{variables['PATH']}"
            variables["BRIDGE"] = self._network.routers[router].name
        return variables

    @cached_property
    def _line_buffering(self) -> dict[str, str]:
        """What stdbuf sets, without which tcpdump would hold its output back from a pipe."""
        if not find_program("stdbuf"):
            return {}
        listing = commands.run(["env", "-i", "stdbuf", "-oL", "env"])
        pairs = (line.partition("=") for line in listing.splitlines())
        return {name: value for name, _, value in pairs}

    def _switch_folder(self, router: str) -> Path:
        """A run directory in which the default names lead to this router's daemons.

        Any bridge can be named as `rN` or after its router, and the router's own as `br0`.
        """
        name, numbers = self._network.routers[router].name, self._network.topology.numbers
        folder, base = SCRATCH / f"ovs-{name}", RUN_DIRECTORY / name
        with self._turn:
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
