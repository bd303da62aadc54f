"""What SNDlib's two formats mean alike. Its networks are design problems, often yet unbuilt."""

from collections import Counter
from dataclasses import dataclass

from experiments.scenario.imports.draft import Bare, Draft, DraftLink
from experiments.scenario.imports.notes import BOTH_WAYS, share
from experiments.scenario.imports.source import Source

_UNITS = {"BITPERSEC": 1, "KBITPERSEC": 10**3, "MBITPERSEC": 10**6, "GBITPERSEC": 10**9}


@dataclass(frozen=True)
class Span:
    """A link, with the capacity that it has and that of each module that could be added."""

    source: str
    target: str
    installed: float
    modules: list[float]
    routing_cost: float
    line: int


def finish(draft: Draft, source: Source, spans: list[Span], unit: str | None) -> Draft:
    options = source.options()
    draft.unit_bps = _UNITS.get((unit or "").upper())
    if unit and not draft.unit_bps and not options.unit:
        raise draft.error(None, f"the unit {unit!r} is not known; write SOURCE,unit=Mbps or so")
    ends = Counter((span.source, span.target) for span in spans)
    # Whether links are directed is said in a separate model file; such networks list both ways.
    directed = bool(spans) and all(ends[b, a] == number for (a, b), number in ends.items())
    costed = bool(spans) and all(span.routing_cost > 0 for span in spans)
    unbuilt = 0
    for span in spans:
        size = span.installed
        if not size and not options.capacity and any(span.modules):
            size, unbuilt = max(span.modules), unbuilt + 1
        metric = span.routing_cost if costed else None
        draft.links.append(
            DraftLink(
                span.source, span.target, Bare(size), None, metric, one_way=directed, line=span.line
            )
        )
    if directed:
        draft.notes.append(BOTH_WAYS)
    if costed:
        draft.notes.append("The routing costs are taken as metrics.")
    if unbuilt:
        draft.notes.append(
            f"No capacity is installed on {share(unbuilt, len(spans), 'link')}: "
            "assumed one of the largest module on offer (or write SOURCE,capacity=RATE)."
        )
    return draft
