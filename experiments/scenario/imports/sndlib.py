"""SNDlib's native and XML formats.

SNDlib's networks are design problems, so a link often has no capacity installed yet. Its measured
traffic matrices have nodes and demands, and no links.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from experiments.scenario.imports.draft import (
    BOTH_WAYS,
    Draft,
    DraftDemand,
    DraftLink,
    DraftRouter,
    UnitlessRate,
    part_of,
)
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import number
from experiments.scenario.imports.xml_json import Element, read_xml
from experiments.scenario.reading.files import read_text

_UNITS = {"BITPERSEC": 1, "KBITPERSEC": 10**3, "MBITPERSEC": 10**6, "GBITPERSEC": 10**9}
_PATHS_LEFT_OUT = "Admissible paths and limits on their length are left out."

_NATIVE_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_WORD = re.compile(r"[()]|[^\s()]+")
_NATIVE_FORMS = {
    "NODES": (r"w(\(ww\))?(\(\))*", "NAME ( LONGITUDE LATITUDE )"),
    "LINKS": (
        r"w\(ww\)wwww(\((ww)*\))?",
        "NAME ( FROM TO ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULE COST ... )",
    ),
    "DEMANDS": (r"w\(ww\)www?", "NAME ( FROM TO ) ROUTING_UNIT VALUE MAX_PATH_LENGTH"),
}

_SndlibLink = tuple[DraftLink, list[float]]
"""A link as it is installed, and the capacity of each module that could be added to it."""


def _add_links(draft: Draft, source: Source, links: list[_SndlibLink], unit: str | None) -> Draft:
    """Complete a draft from either format with its links and its unit."""
    options = source.options()
    draft.unit_bps = _UNITS.get((unit or "").upper())
    if unit and not draft.unit_bps and not options.unit:
        raise draft.error(None, f"the unit {unit!r} is not known; write SOURCE,unit=Mbps or so")
    ends = Counter((link.source, link.target) for link, _ in links)
    # Only a separate model file says if links are directed. Directed networks list both ways.
    directed = bool(links) and all(ends[b, a] == number for (a, b), number in ends.items())
    costed = bool(links) and all((link.metric or 0) > 0 for link, _ in links)
    unbuilt = 0
    for link, modules in links:
        if link.capacity == UnitlessRate(0) and not options.capacity and any(modules):
            link, unbuilt = replace(link, capacity=UnitlessRate(max(modules))), unbuilt + 1
        draft.links.append(replace(link, metric=link.metric if costed else None, one_way=directed))
    if directed:
        draft.notes.append(BOTH_WAYS)
    if costed:
        draft.notes.append("The routing costs are taken as metrics.")
    if unbuilt:
        draft.notes.append(
            f"No capacity is installed on {part_of(unbuilt, len(links), 'link')}: "
            "assumed one of the largest module on offer (or write SOURCE,capacity=RATE)."
        )
    return draft


def read_native(source: Source) -> Draft:
    """The native format has sections in round brackets, with one record on each line."""
    draft = Draft(source.path)
    links = []
    unit = None
    restricted = False
    for section, line, text in _native_records(draft, read_text(source.path)):
        if section == "META":
            key, _, value = text.partition("=")
            unit = value.strip() if key.strip().lower() == "unit" else unit
            draft.time = value.strip() or None if key.strip().lower() == "time" else draft.time
        elif section == "ADMISSIBLE_PATHS":
            restricted = True
        else:
            name, *rest = _native_fields(draft, section, line, text)
            with draft.reading(line, name):
                if section == "NODES":
                    position = (number(rest[0]), number(rest[1])) if rest else None
                    draft.routers.append(DraftRouter(name, position=position, line=line))
                elif section == "LINKS":
                    installed, _, cost, _, *modules = map(number, rest[2:])
                    capacity = UnitlessRate(installed)
                    link = DraftLink(rest[0], rest[1], capacity, metric=cost, line=line)
                    links.append((link, modules[::2]))
                else:
                    rate = UnitlessRate(number(rest[2]) * number(rest[3]))
                    draft.demands.append(DraftDemand(rest[0], rest[1], rate, line=line))
                    restricted |= any(limit.upper() != "UNLIMITED" for limit in rest[4:])
    if restricted:
        draft.notes.append(_PATHS_LEFT_OUT)
    return _add_links(draft, source, links, unit)


def _native_records(draft: Draft, text: str) -> Iterator[tuple[str, int, str]]:
    """Each line inside a section, after the section's name and the line's number."""
    section, opened, depth = None, 0, 0
    for line, whole in enumerate(text.splitlines(), start=1):
        content = re.sub(r"(^|\s)#.*", "", whole).strip()
        if content.startswith("?") and re.search(r"type:\s*(model|solution)", content):
            raise draft.error(line, "this is an SNDlib model or solution, not a network")
        if not content or content.startswith("?"):
            continue
        if section is None:
            match = re.fullmatch(r"(\w+)\s*\((\s*\))?", content)
            if not match or match[1].upper() not in _NATIVE_SECTIONS:
                raise draft.error(line, "expected a section such as `NODES (` or `LINKS (`")
            section, opened, depth = None if match[2] else match[1].upper(), line, 0
        elif content == ")" and not depth:
            section = None
        else:
            if section == "ADMISSIBLE_PATHS":
                depth += content.count("(") - content.count(")")
            yield section, line, content
    if section:
        raise draft.error(opened, f"the file ends before `{section} (` is closed")


def _native_fields(draft: Draft, section: str, line: int, text: str) -> list[str]:
    words = _WORD.findall(text)
    form, example = _NATIVE_FORMS[section]
    if not re.fullmatch(form, "".join(word if word in "()" else "w" for word in words)):
        raise draft.error(line, f"a line of {section} reads `{example}`")
    return [word for word in words if word not in "()"]


def read_sndlib_xml(source: Source) -> Draft:
    draft = Draft(source.path)
    root = read_xml(source.path)
    if root.tag != "network":
        raise draft.error(root.line, f"<{root.tag}> starts neither GraphML nor an SNDlib network")
    if any(nodes.attributes.get("coordinatesType") == "pixel" for nodes in root.below("nodes")):
        draft.geographic = False
    for node in root.below("node"):
        if "id" not in node.attributes:
            raise draft.error(node.line, "this <node> has no `id`")
        with draft.reading(node.line, "this <node>"):
            x, y = node.text_of("x"), node.text_of("y")
            position = (number(x), number(y)) if x and y else None
        key = node.attributes["id"].strip()
        draft.routers.append(DraftRouter(key, position=position, line=node.line))
    links = []
    for link in root.below("link"):
        with draft.reading(link.line, "this <link>"):
            installed = UnitlessRate(sum(_capacities(link, "preInstalledModule")))
            cost = number(link.text_of("routingCost") or 0)
            record = DraftLink(*_ends(link), installed, metric=cost, line=link.line)
            links.append((record, _capacities(link, "addModule")))
    for demand in root.below("demand"):
        with draft.reading(demand.line, "this <demand>"):
            value = number(_required(demand, "demandValue"))
            rate = UnitlessRate(value * number(demand.text_of("routingUnit") or 1))
            draft.demands.append(DraftDemand(*_ends(demand), rate, line=demand.line))
    if any(root.below("admissiblePath")) or root.text_of("maxPathLength"):
        draft.notes.append(_PATHS_LEFT_OUT)
    draft.time = root.text_of("time")
    return _add_links(draft, source, links, root.text_of("unit"))


def _required(element: Element, tag: str) -> str:
    if (text := element.text_of(tag)) is None:
        raise ValueError(f"<{tag}> is missing")
    return text


def _ends(element: Element) -> tuple[str, str]:
    return _required(element, "source"), _required(element, "target")


def _capacities(link: Element, kind: str) -> list[float]:
    return [number(_required(module, "capacity")) for module in link.below(kind)]
