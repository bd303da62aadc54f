"""Write a topology, or LSPs, as YAML that is fit to edit by hand: one record to a line."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal

from controllers.lsp import Request
from controllers.topology import Link, Topology
from experiments.scenario.imports.naming import printable

_WIDTH = 100
_PLAIN = re.compile(r"[^\W\d_](?:[\w./ -]*[\w.])?")
_OTHER_MEANINGS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def topology_yaml(topology: Topology, origin: str) -> str:
    """What was assumed goes into comments: from here on the file says it all."""
    lines = _comments([f"Converted from {origin}.", *topology.notes])
    lines.append(f"name: {yaml_text(topology.name)}")
    if topology.description:
        lines.append(f"description: {yaml_text(topology.description)}")
    settings = [_settings(link) for link in topology.links]
    defaults = _settings(Link(("", "")))
    for key in defaults if settings else ():
        value, times = Counter(each[key] for each in settings).most_common(1)[0]
        if times > 1:
            defaults[key] = value
    lines += [f"defaults: {_mapping(defaults)}", "routers:"]
    for name, router in topology.routers.items():
        own = {} if router.edge else {"edge": "false"}
        if router.position:
            own["position"] = _list(_decimal(Decimal(repr(each))) for each in router.position)
        lines.append(f"  {yaml_text(name)}: {_mapping(own)}")
    lines.append("links:" if settings else "links: []")
    for link, own in zip(topology.links, settings, strict=True):
        unusual = {key: value for key, value in own.items() if value != defaults[key]}
        lines.append(f"  - {_mapping({'between': _list(map(yaml_text, link.between))} | unusual)}")
    if topology.demands:
        lines.append("demands:")
    for demand in topology.demands:
        own = _ends(demand.name, demand.source, demand.destination)
        lines.append(f"  - {_mapping(own | {'rate': _rate(demand.rate_bps)})}")
    return "\n".join(lines) + "\n"


def lsps_yaml(lsps: Iterable[Request], origin: str) -> str:
    lines = [*_comments([f"Converted from {origin}."]), "lsps:"]
    for lsp in lsps:
        own = _ends(lsp.name, lsp.source, lsp.destination)
        lines.append(f"  - {_mapping(own | {'bandwidth': _rate(lsp.bandwidth_bps)})}")
    return "\n".join(lines) + "\n"


def _comments(sentences: Iterable[str]) -> list[str]:
    return [
        line
        for sentence in sentences
        for line in textwrap.wrap(
            printable(sentence), _WIDTH, initial_indent="# ", subsequent_indent="#   "
        )
    ]


def _ends(name: str | None, source: str, destination: str) -> dict[str, str]:
    return ({"name": yaml_text(name)} if name else {}) | {
        "from": yaml_text(source),
        "to": yaml_text(destination),
    }


def _settings(link: Link) -> dict[str, str]:
    return {
        "capacity": _rate(link.capacity_bps),
        "delay": f"{_decimal(Decimal(repr(link.delay_s)) * 1000)}ms",
        "metric": str(link.metric),
        "queue": str(link.queue),
    }


def _rate(bps: int) -> str:
    """To the last bit a second, unlike `format_rate`."""
    power = min(4, (len(str(bps)) - 1) // 3)
    return f"{_decimal(Decimal(bps) / 1000**power)}{' kMGT'[power].strip()}bps"


def _decimal(number: Decimal) -> str:
    return f"{number.normalize():f}"


def yaml_text(text: str) -> str:
    """Quoted wherever any YAML reader might take it for something else."""
    if _PLAIN.fullmatch(text) and text.lower() not in _OTHER_MEANINGS:
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _mapping(items: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in items.items()) + "}"
