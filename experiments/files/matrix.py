"""The traffic matrix of a request stream: how likely each pair of edge routers is."""

import itertools
import math
from typing import Annotated

from pydantic import Field

from controllers import routing
from controllers.topology import Topology
from experiments.files.demands import Names, check_ends, given
from experiments.files.fields import FieldError, Section, validated
from experiments.files.limits import MAX_PAIRS, too_many
from experiments.requests import Mix

Pair = tuple[str, str]
Weight = Annotated[float, Field(ge=0, le=1e12)]


class PairSection(Section):
    """Either end may be several routers, or be left out to mean every edge router."""

    sources: Names | None = Field(None, alias="from")
    destinations: Names | None = Field(None, alias="to")
    weight: Weight = 1
    both_ways: bool = False


def build_matrix(sections: list[PairSection] | None, topology: Topology) -> Mix[Pair]:
    """A later entry replaces the weight that an earlier one gave. Raises `FieldError`."""
    edge = topology.edge_routers
    if len(edge) < 2:
        raise FieldError("requests need two edge routers")
    weights: dict[Pair, float] = {}
    listed = 0
    for index, section in enumerate([validated(PairSection, {})] if sections is None else sections):
        ends = [given(names, topology) or edge for names in (section.sources, section.destinations)]
        if (listed := listed + len(ends[0]) * len(ends[1])) > MAX_PAIRS:
            fewer = "list fewer in `pairs`, or make some routers core routers"
            raise FieldError(f"{too_many('pairs of routers', MAX_PAIRS)}; {fewer}", "pairs")
        pairs = list(itertools.product(ends[0], ends[1]))
        for pair in [(a, b) for a, b in pairs if a != b] or pairs:
            try:
                check_ends(topology, *pair)
            except FieldError as error:
                raise FieldError(str(error), "pairs", index, *error.place) from None
            weights[pair] = section.weight
            if section.both_ways:
                weights[pair[1], pair[0]] = section.weight
    if not any(weights.values()):
        raise FieldError("`pairs` must give some pair a weight above 0", "pairs")
    return Mix(weights)


def mean_hops(matrix: Mix[Pair], topology: Topology) -> float:
    """On shortest paths. Raises `FieldError` if some pair has none."""
    costs = routing.metrics(topology)
    egresses = {destination for _, destination in matrix.shares}
    toward = {egress: routing.next_hops(topology, egress, costs) for egress in egresses}
    parts = []
    for (source, destination), share in matrix.shares.items():
        if source not in toward[destination]:
            raise FieldError(
                f"no links connect {source} to {destination}, so `load` cannot be a share of "
                "their capacity; give a rate, or leave the pair out",
                "load",
            )
        router, hops = source, 0
        while router != destination:
            router, hops = toward[destination][router].target, hops + 1
        parts.append(share * hops)
    return math.fsum(parts)
