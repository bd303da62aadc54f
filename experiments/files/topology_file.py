"""The topology format."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from controllers.errors import unknown
from controllers.topology import Link, Router, Topology
from controllers.units import format_rate
from experiments.files.document import Document, read_document
from experiments.files.fields import FieldError, Name, Rate, Section, Time, parse, tidy_name
from experiments.files.sources import locate

_SLOWEST_LINK_BPS = 1000


class LinkSettings(Section):
    capacity: Annotated[Rate, Field(gt=0)] = 10_000_000
    delay: Annotated[Time, Field(le=60)] = 0.0
    metric: Annotated[int, Field(ge=1)] = 1
    queue: Annotated[int, Field(ge=1, le=100_000)] = 50


class LinkSection(LinkSettings):
    between: list[Name]


class RouterSection(Section):
    edge: bool = True
    position: tuple[float, float] | None = None


class TopologySection(Section):
    name: Name | None = None
    description: str = ""
    defaults: LinkSettings = LinkSettings()
    routers: dict[Name, RouterSection | None]
    links: list[LinkSection]

    @field_validator("routers", mode="before")
    @classmethod
    def _names_or_mapping(cls, routers: Any) -> Any:
        if not routers or not isinstance(routers, list | dict):
            raise FieldError("`routers` must list the routers, as in [A, B, C]")
        seen = set()
        for index, name in enumerate(routers):
            place = index if isinstance(routers, list) else name
            if not isinstance(name, str):
                raise FieldError(
                    "a list of routers holds names alone; to give settings, write `routers` "
                    "as a mapping, as in {A: {edge: false}, B: {}}",
                    place,
                )
            if tidy_name(name) in seen:
                raise FieldError(f"the router name {name!r} is repeated", place)
            seen.add(tidy_name(name))
        return dict.fromkeys(routers) if isinstance(routers, list) else routers


def load_topology(source: str, folder: Path = Path()) -> Topology:
    """Read a topology from a file, or by its built-in name."""
    return parse_topology(read_document(locate("topology", source, folder)))


def parse_topology(document: Document) -> Topology:
    if isinstance(document.data, dict) and {"topology", "flows"} <= set(document.data):
        raise document.error((), "this is a scenario, where a topology is needed")
    section = parse(document, TopologySection)
    links = []
    for index, link in enumerate(section.links):
        place = "links", index, "between"
        if len(link.between) != 2:
            raise document.error(place, "`between` must name two routers, as in [A, B]")
        a, b = link.between
        for name in link.between:
            if name not in section.routers:
                raise document.error(place, unknown("router", name, section.routers))
        if a == b:
            raise document.error(place, f"a link cannot join {a} to itself")
        given = {key: getattr(link, key) for key in link.model_fields_set - {"between"}}
        own = section.defaults.model_copy(update=given)
        links.append(Link((a, b), own.capacity, own.delay, own.metric, own.queue))
    routers = [
        Router(name, settings.edge, settings.position) if settings else Router(name)
        for name, settings in section.routers.items()
    ]
    return Topology(section.name or document.path.stem, routers, links, section.description)


def slow_link(topology: Topology, scale: float) -> str | None:
    """Say so if a link would be too slow to carry anything at this scale."""
    for link in topology.links:
        if (rate := link.capacity_bps / scale) < _SLOWEST_LINK_BPS:
            return (
                f"link {'-'.join(link.between)} would run at {format_rate(rate)}, "
                f"and the least is {format_rate(_SLOWEST_LINK_BPS)}"
            )
    return None


def topology_document(topology: Topology) -> dict[str, Any]:
    """A topology in the form that `parse_topology` reads."""
    return {
        "name": topology.name,
        "description": topology.description,
        "routers": {
            name: {"edge": router.edge} | ({"position": router.position} if router.position else {})
            for name, router in topology.routers.items()
        },
        "links": [
            {
                "between": link.between,
                "capacity": f"{link.capacity_bps}bps",
                "delay": f"{link.delay_s!r}s",
                "metric": link.metric,
                "queue": link.queue,
            }
            for link in topology.links
        ],
    }


def topology_json(topology: Topology) -> dict[str, Any]:
    """What `topo show --json` prints."""
    return {
        "name": topology.name,
        "description": topology.description,
        "routers": [
            {"name": router.name, "edge": router.edge, "position": router.position}
            for router in topology.routers.values()
        ],
        "links": [
            {
                "between": link.between,
                "capacity_bps": link.capacity_bps,
                "delay_ms": round(link.delay_s * 1000, 6),
                "metric": link.metric,
                "queue": link.queue,
            }
            for link in topology.links
        ],
        "demands": [],
    }
