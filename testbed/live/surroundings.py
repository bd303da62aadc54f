"""The environment in which a student's commands work as they would on a router of their own."""

import os
import re
import shlex
import threading
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from testbed import commands
from testbed.network import LabNetwork
from testbed.ovs_files import RUN_DIRECTORY, openflow_socket
from testbed.sandbox import find_program
from testbed.worker import SCRATCH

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
