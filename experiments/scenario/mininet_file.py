"""Write a topology as a Python file for stock Mininet's `mn --custom`.

Datapath ids, ports and the hosts' addresses are the lab's, so one application can run on both.
What Mininet has no use for is in options called `mplslab`, which it ignores and we read back.
"""

import re
import textwrap
from collections import Counter
from typing import Any

from controllers import addressing
from controllers.topology import Link, Topology
from controllers.units import count
from experiments.scenario.imports.draft import first_few
from experiments.scenario.topology_file import topology_json

_MOST_BPS = 1_000_000_000
"""Mininet ignores a higher `bw`."""
_LONGEST_INTERFACE = 15
_RESERVED = re.compile(
    r"[chs]\d+|lo|help|nodes|ports|net|sh|py|px|pingall|pingpair|iperf|iperfudp|intfs|dump|link"
    r"|links|xterm|x|gterm|exit|quit|EOF|noecho|source|dpctl|time|switch|wait"
)
"""Mininet's own nodes and commands, and the names that we give in place of an unusable one."""
_UNUSED = {
    "metric": "metrics",
    "te_metric": "TE metrics",
    "reservable_percent": "reservable shares",
    "colors": "colours",
    "srlg": "shared-risk groups",
}
_USUAL: dict[str, Any] = {"metric": 1, "te_metric": None, "reservable_percent": 100, "colors": []}


def mininet_file(topology: Topology, file_name: str) -> tuple[str, str, list[str]]:
    """The file's text, the name for `mn --topo`, and notes on what Mininet does not get."""
    key = re.sub(r"\W+", "_", topology.name, flags=re.ASCII).strip("_") or "lab"
    class_name = re.sub(r"^(?=\d)|^$", "Lab", key.title().replace("_", "")) + "Topo"
    names, shown = _switch_names(topology), topology_json(topology)
    body = [line for name in topology.routers for line in _router(topology, name, names[name])]
    unused: dict[str, None] = {}
    for number, (link, described) in enumerate(zip(topology.links, shown["links"], strict=True)):
        port, ends = addressing.port(topology.arcs[2 * number]), map(names.get, link.between)
        there, back = map(_shaping, link.ways)
        options = there if there == back else {"params1": there, "params2": back}
        own = _own_settings(described)
        unused |= dict.fromkeys([*own, *own.get("back", ())])
        ours = {"mplslab": own} if own else {}
        body.append(_call("addLink", *ends, port, port, cls=_Code("TCLink"), **options, **ours))
    notes = _notes(topology, names, [_UNUSED[key] for key in _UNUSED if key in unused])
    usage = f"sudo mn --custom {ascii(file_name)[1:-1]} --topo {key}"
    remarks = [
        "If the network has loops, a controller that floods will not do; add --controller remote "
        "for your own, or --switch ovsbr,stp=1.",
        *(ascii(note)[1:-1] for note in notes),
    ]
    about = {"name": topology.name, "description": topology.description}
    lines = [
        f"# Usage: {usage}",
        *(f"# {line}" for remark in remarks for line in textwrap.wrap(remark, 98)),
        "\nfrom mininet.link import TCLink\nfrom mininet.topo import Topo\n\n",
        f"class {class_name}(Topo):\n    mplslab = {about!a}\n\n    def build(self):",
        *(f"        {line}" for line in body),
        f"\n\ntopos = {{{key!a}: {class_name}}}\n",
    ]
    return "\n".join(lines), key, notes


class _Code(str):
    def __repr__(self) -> str:
        return str(self)


def _call(method: str, *arguments: object, **options: object) -> str:
    words = [*map(ascii, arguments), *(f"{key}={value!a}" for key, value in options.items())]
    return f"self.{method}({', '.join(words)})"


def _switch_names(topology: Topology) -> dict[str, str]:
    """A router keeps its name if Linux and Mininet's prompt can use it, and is else `sN`."""
    last_port = max(map(addressing.port, topology.arcs), default=addressing.HOST_PORT)
    longest = _LONGEST_INTERFACE - len(f"-eth{last_port}")
    uses = Counter([*topology.routers, *(f"h{name}" for name in topology.edge_routers)])

    def is_usable(name: str, number: int) -> bool:
        is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", name) and len(name) <= longest
        is_free = name == f"s{number}" or not any(map(_RESERVED.fullmatch, (name, f"h{name}")))
        return bool(is_plain) and is_free and uses[name] == 1 and not re.fullmatch(r"hs\d+", name)

    return {name: name if is_usable(name, n) else f"s{n}" for name, n in topology.numbers.items()}


def _router(topology: Topology, name: str, switch: str) -> list[str]:
    number, router = topology.numbers[name], topology.routers[name]
    own = {"name": name if name != switch else None, "position": router.position}
    ours = {"mplslab": given} if (given := {k: v for k, v in own.items() if v}) else {}
    lines = [_call("addSwitch", switch, dpid=f"{number:016x}", **ours)]
    if router.edge:
        host = f"h{number}" if switch == f"s{number}" else f"h{switch}"
        options, addresses = {}, addressing.Addressing(topology)
        if len(topology.routers) <= addressing.MAX_ROUTERS:
            length = addressing.HOST_NETWORK.partition("/")[2]
            ip = f"{addresses.host_address(name)}/{length}"
            options = {"ip": ip, "mac": addresses.host_mac(name)}
        lines.append(_call("addHost", host, **options))
        lines.append(_call("addLink", host, switch, 0, addressing.HOST_PORT))
    return lines


def _shaping(way: Link) -> dict[str, object]:
    megabits = way.capacity_bps / 1e6
    delay = f"{way.delay_s * 1000:.9f}".rstrip("0").rstrip(".")
    bw = int(megabits) if megabits.is_integer() else megabits
    return {"bw": bw, "delay": f"{delay}ms", "max_queue_size": way.queue}


def _own_settings(link: dict[str, Any]) -> dict[str, Any]:
    """Those that are not the default, as `topo show --json` has them."""
    own = {key: link[key] for key, usual in _USUAL.items() if link[key] != usual}
    own |= {"srlg": link["srlg"]} if link["srlg"] else {}
    if back := {
        key: link["back"][key] for key in _USUAL if link["back"] and link["back"][key] != link[key]
    }:
        own["back"] = back
    return own


def _notes(topology: Topology, names: dict[str, str], unused: list[str]) -> list[str]:
    notes = []
    if renamed := [f"{name} is {new}" for name, new in names.items() if name != new]:
        notes.append(f"Mininet cannot use some routers' names: {first_few(renamed)}.")
    if fast := len({arc.link for arc in topology.arcs if arc.capacity_bps > _MOST_BPS}):
        notes.append(
            f"Mininet limits no rate above 1 Gb/s, which leaves {count(fast, 'link')} unlimited."
        )
    if unused:
        notes.append(f"Mininet ignores the links' {', '.join(unused)}; they stay in the file.")
    if topology.demands:
        notes.append(f"Left out {count(len(topology.demands), 'demand')}.")
    return notes
