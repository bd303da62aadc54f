"""A draft's demands and LSPs, checked against the routers that they are for."""

from collections import Counter
from collections.abc import Mapping, Sequence

from controllers.errors import unknown
from controllers.lsp import Request
from controllers.topology import Demand, Router
from controllers.units import count
from experiments.scenario.imports.draft import Draft, DraftDemand, DraftLsp
from experiments.scenario.imports.naming import clean, distinct
from experiments.scenario.imports.rates import in_bps


def by_name(draft: Draft, routers: Mapping[str, Router]) -> dict[str, Router]:
    """The routers of another file, under the keys that this draft's demands use for them."""
    if draft.numbered:
        listed = len(draft.routers)
        if listed and listed != len(routers):
            raise draft.error(None, f"it numbers {listed} routers, and there are {len(routers)}")
        return {str(place): router for place, router in enumerate(routers.values())}
    labels = distinct([clean(own.label) or clean(own.key) for own in draft.routers])
    names = {own.key: label for own, label in zip(draft.routers, labels, strict=True)}
    folded = Counter(name.casefold() for name in routers)
    any_case = {name.casefold(): name for name in routers if folded[name.casefold()] == 1}
    found = dict(routers)
    for key in {end for demand in draft.demands for end in (demand.source, demand.target)}:
        name = names.get(key) or clean(key)
        if router := routers.get(name) or routers.get(any_case.get(name.casefold(), "")):
            found[key] = router
        else:
            found.pop(key, None)
    return found


def tidy_demands(draft: Draft, routers: Mapping[str, Router], unit_bps: float) -> list[Demand]:
    """`routers` are by the draft's keys. What is left out is added to the draft's notes."""
    demands = []
    local = tiny = 0
    for record in draft.demands:
        rate = in_bps(draft, record.rate, unit_bps, record.line)
        source, target = _ends(draft, record, routers)
        if not rate:
            tiny += bool(getattr(record.rate, "number", record.rate))
        elif source is target:
            local += 1
        elif core := [router.name for router in (source, target) if not router.edge]:
            message = f"{core[0]} is a core router, with no host to send or receive"
            raise draft.error(record.line, message)
        else:
            demands.append(Demand(source.name, target.name, rate, clean(record.name) or None))
    if local:
        draft.notes.append(f"Dropped {count(local, 'demand')} from a router to itself.")
    if tiny:
        draft.notes.append(f"Dropped {count(tiny, 'demand')} of less than 1 b/s.")
    return demands


def tidy_lsps(
    draft: Draft, routers: Mapping[str, Router], demands: Sequence[Demand], unit_bps: float
) -> list[Request]:
    wanted: Counter[tuple[str, ...]] = Counter()
    for demand in demands:
        wanted[demand.source, demand.destination] += demand.rate_bps
    ends = [tuple(router.name for router in _ends(draft, lsp, routers)) for lsp in draft.lsps]
    beside = Counter(ends)
    names = distinct([clean(lsp.name) or "lsp" for lsp in draft.lsps])
    lsps = []
    for record, pair, name in zip(draft.lsps, ends, names, strict=True):
        if pair[0] == pair[1]:
            raise draft.error(record.line, f"the LSP {name} starts and ends at {pair[0]}")
        own = wanted[pair] / beside[pair] if record.bandwidth is None else record.bandwidth
        lsps.append(Request(name, pair[0], pair[1], in_bps(draft, own, unit_bps, record.line)))
    return lsps


def _ends(
    draft: Draft, record: DraftDemand | DraftLsp, routers: Mapping[str, Router]
) -> tuple[Router, Router]:
    for key in (record.source, record.target):
        if key in routers:
            continue
        if draft.numbered:
            last = len(routers) - 1
            raise draft.error(record.line, f"no router {key!r}: they are numbered from 0 to {last}")
        label = next((own.label for own in draft.routers if own.key == key), None) or key
        names = dict.fromkeys(router.name for router in routers.values())
        raise draft.error(record.line, unknown("router", label, names))
    return routers[record.source], routers[record.target]
