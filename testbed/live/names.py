"""Name lookup inside the lab: the hosts' names resolve, and no question goes to a name server."""

import re
import socket
from collections import Counter
from pathlib import Path

from testbed import linux
from testbed.network import LabNetwork
from testbed.worker import SCRATCH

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
