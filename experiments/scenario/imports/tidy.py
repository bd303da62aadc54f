"""The one place where a draft becomes a topology, with a note of all that was assumed."""

import math
from dataclasses import dataclass

import networkx

from controllers.errors import InputError
from controllers.lsp import Request
from controllers.topology import Demand, Router, Topology
from controllers.units import count
from experiments.scenario.imports import geography
from experiments.scenario.imports.draft import Draft, DraftRouter
from experiments.scenario.imports.links import tidy_links
from experiments.scenario.imports.naming import clean, distinct, printable
from experiments.scenario.imports.notes import some
from experiments.scenario.imports.rates import unit_of
from experiments.scenario.imports.source import Options
from experiments.scenario.imports.traffic import by_name, tidy_demands, tidy_lsps
from experiments.scenario.reading.limits import MAX_NAME, size_fault


class NoNetwork(InputError):  # noqa: N818
    """A file holds demands alone, where a network is needed."""

    def __init__(self, draft: Draft) -> None:
        path = draft.path
        super().__init__(f"{path}: this holds demands and no network; write NETWORK,demands={path}")
        self.demands = len(draft.demands)


@dataclass(frozen=True)
class Imported:
    topology: Topology
    lsps: tuple[Request, ...] = ()


def tidy(draft: Draft, options: Options, traffic: Draft | None = None) -> Imported:
    """The demands of `traffic`, another file, replace the draft's own."""
    routers = _routers(draft)
    own = [] if traffic or options.demand_unit else [demand.rate for demand in draft.demands]
    unit = unit_of(draft, [link.capacity for link in draft.links], own, options.unit)
    if traffic:
        demands = demands_for({each.name: each for each in routers.values()}, traffic, options)
        draft.notes += traffic.notes
    else:
        demands = tidy_demands(draft, routers, options.demand_unit or unit)
    links = tidy_links(draft, routers, demands, unit, options)
    if too_large := size_fault(len(routers), len(links)):
        raise draft.error(None, too_large)
    lsps = tidy_lsps(draft, routers, demands, unit)
    name = clean(draft.name) or clean(draft.path.stem) or "network"
    topology = Topology(name, routers.values(), links, printable(draft.description))
    if not links:
        draft.notes.append("There are no links.")
    elif (parts := networkx.number_connected_components(topology.graph())) > 1:
        draft.notes.append(f"The network is in {parts:,} unconnected parts, and all are kept.")
    return Imported(topology.but(demands=demands, notes=draft.notes), tuple(lsps))


def demands_for(routers: dict[str, Router], traffic: Draft, options: Options) -> list[Demand]:
    """The demands of one file, for the routers of another. Notes are added to `traffic`."""
    if not traffic.demands:
        raise traffic.error(None, "there are no demands in this file")
    rates = [demand.rate for demand in traffic.demands]
    unit = unit_of(traffic, [], rates, options.demand_unit or options.unit)
    return tidy_demands(traffic, by_name(traffic, routers), unit)


def _routers(draft: Draft) -> dict[str, Router]:
    """By the draft's keys."""
    listed: dict[str, DraftRouter] = {}
    for record in draft.routers:
        if record.key in listed:
            raise draft.error(record.line, f"the router {record.key!r} is listed twice")
        listed[record.key] = record
    for link in draft.links if draft.implied_routers else ():
        for key in (link.source, link.target):
            listed.setdefault(key, DraftRouter(key))
    if too_large := size_fault(len(listed), len(draft.links) - _ways_back(draft)):
        raise draft.error(None, too_large)
    if not listed and draft.demands:
        raise NoNetwork(draft)
    if not listed:
        raise draft.error(None, "there are no routers in this file")
    records = list(listed.values())
    return {
        record.key: Router(name, record.edge, position)
        for record, name, position in zip(
            records, _names(draft, records), _positions(draft, records), strict=True
        )
    }


def _ways_back(draft: Draft) -> int:
    """The most records that pairing could take away."""
    return sum(link.one_way for link in draft.links) // 2


def _names(draft: Draft, records: list[DraftRouter]) -> list[str]:
    labels = [printable(each.label or "") or printable(each.key) or "router" for each in records]
    if long := sum(len(label) > MAX_NAME for label in labels):
        draft.notes.append(f"Cut {count(long, 'name')} to {MAX_NAME} characters.")
    labels = [clean(label) for label in labels]
    names = distinct(labels)
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        draft.notes.append(
            f"Numbered {count(len(renamed), 'router')} whose name is repeated ({some(renamed)})."
        )
    return names


def _positions(draft: Draft, records: list[DraftRouter]) -> list[geography.Position | None]:
    """Settles `draft.geographic`."""
    given = [record.position for record in records]
    usable = geography.on_earth if draft.geographic else lambda at: all(map(math.isfinite, at))
    positions = [at if at and usable(at) else None for at in given]
    if wrong := positions.count(None) - given.count(None):
        draft.notes.append(f"Ignored the impossible coordinates of {count(wrong, 'router')}.")
    known = {position for position in positions if position}
    if known == {(0, 0)}:  # What programs write when they have none.
        return [None] * len(records)
    if draft.geographic is None:
        draft.geographic = geography.look_geographic(known)
    if draft.geographic and geography.origin_is_stray(known):
        unplaced = count(positions.count((0, 0)), "router")
        draft.notes.append(f"Ignored the coordinates 0, 0 of {unplaced}, as not known.")
        return [None if at == (0, 0) else at for at in positions]
    return positions
