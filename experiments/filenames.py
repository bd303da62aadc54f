"""File names made from users' names: safe on any file system, and never the same twice."""

import re
from collections.abc import Sequence

from controllers.topology import Topology

_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")
"""What Windows takes for one, as it does in a folder that Vagrant shares."""


def safe(name: str) -> str:
    text = re.sub(r"[^\w.+-]", "_", name).encode()[:120].decode(errors="ignore")
    return re.sub(r"^[.-]|\.$", "_", "_" * bool(_DEVICE.match(text)) + text)


def distinct(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Safe names, with `.2`, `.3` and so on added to repeats, whatever their letter case."""
    used = {name.casefold() for name in taken}
    chosen = []
    for name in map(safe, names):
        candidate, count = name, 1
        while candidate.casefold() in used:
            count += 1
            candidate = f"{name}.{count}"
        used.add(candidate.casefold())
        chosen.append(candidate)
    return chosen


def captures(topology: Topology) -> list[str]:
    """The capture file of each link."""
    names = distinct(["-".join(link.between) for link in topology.links])
    return [f"pcap/{name}.pcap" for name in names]
