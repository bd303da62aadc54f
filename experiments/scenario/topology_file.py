"""The topology format."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from controllers.errors import unknown
from controllers.topology import Demand, Link, Router, Topology
from controllers.units import format_rate
from experiments.scenario.demands import check_ends
from experiments.scenario.reading.document import Document
from experiments.scenario.reading.fields import (
    FieldError,
    Name,
    Prose,
    Rate,
    Section,
    Time,
    file_name,
    parse,
    tidy_name,
)
from experiments.scenario.reading.limits import MAX_DELAY_S, MAX_QUEUE

_SLOWEST_LINK_BPS = 1000


class LinkSettings(Section):
    capacity: Annotated[Rate, Field(gt=0)] = 10_000_000
    delay: Annotated[Time, Field(le=MAX_DELAY_S)] = 0.0
    metric: Annotated[int, Field(ge=1, le=10**15)] = 1
    queue: Annotated[int, Field(ge=1, le=MAX_QUEUE)] = 50


class LinkSection(LinkSettings):
    between: list[Name]


class RouterSection(Section):
    edge: bool = True
    position: tuple[float, float] | None = None


class OwnDemandSection(Section):
    name: Name | None = None
    source: Name = Field(alias="from")
    destination: Name = Field(alias="to")
    rate: Annotated[Rate, Field(gt=0)]


class TopologySection(Section):
    name: Name | None = None
    description: Prose = ""
    defaults: LinkSettings = LinkSettings()
    routers: dict[Name, RouterSection | None]
    links: list[LinkSection]
    demands: list[OwnDemandSection] | None = None
    notes: list[Prose] | None = None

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
    """Read a topology from a file in any format, or by its name."""
    from experiments.scenario.networks import load_network  # Which builds on this module.

    return load_network(source, folder).topology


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
    demands = [
        Demand(each.source, each.destination, each.rate, each.name)
        for each in section.demands or ()
    ]
    name, notes = section.name or file_name(document.path), section.notes or ()
    topology = Topology(name, routers, links, section.description, demands=demands, notes=notes)
    for index, demand in enumerate(demands):
        try:
            check_ends(topology, demand.source, demand.destination)
        except FieldError as error:
            raise document.error(("demands", index, *error.place), str(error)) from None
    return topology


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
    demands = [_ends(each) | {"rate": f"{each.rate_bps}bps"} for each in topology.demands]
    extras = {"demands": demands, "notes": list(topology.notes)}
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
    } | {key: value for key, value in extras.items() if value}


def _ends(demand: Demand) -> dict[str, Any]:
    named = {"name": demand.name} if demand.name else {}
    return named | {"from": demand.source, "to": demand.destination}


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
        "demands": [_ends(each) | {"rate_bps": each.rate_bps} for each in topology.demands],
        "notes": list(topology.notes),
    }
