"""The paper's tables. Delays are in milliseconds, where the paper has seconds."""

from collections.abc import Iterable

from experiments.confidence import mean_of
from experiments.report.wording import with_margin

OSPF_LOSS = {1: 3.7, 2: 3.7, 3: 62.0}
OSPF_OVER_MPLS = {1: 0.56, 2: 0.81, 3: 3.69}
MPLS_OVER_AMPLS = {1: 1.32, 2: 1.23, 3: 1.70}

ROUTES = {
    "mira": "LSP1 4-3-9-8, LSP2 3-9, LSP3 blocked",
    "dylba": "LSP1 4-3-9-8, LSP2 3-9, LSP1 4-5-6-7-8, LSP3 3-9",
    "ars": "LSP1 4-3-9-8, LSP2 3-9, LSP3 3-4-5-6-7-8-9",
}
"""Tables 5 to 7, by policy."""

SHARED_CAPACITY = {"mira": True, "dylba": True, "ars": False}
"""The model of a link that each table must have had. Tables 5 and 6 come from another paper."""

CONCENTRATOR: dict[tuple[str, str], tuple[float, float, float]] = {
    ("heavy", "spf"): (22.5, 2.29, 140),
    ("heavy", "ars-big-d"): (0, 4.62, 110),
    ("light", "spf"): (1.41, 3.10, 140),
    ("light", "ars"): (1.40, 3.10, 140),
    ("light", "ars-big-d"): (0, 4.80, 98),
}
"""Loss, hops and delay, by load and policy."""

DYLBA_DELAY = 90
TABLES = {"heavy": "Table 8", "light": "Table 9", "move": "A move"}
NAMES = {
    "spf": "MPLS",
    "ecmp": "ecmp",
    "cspf": "cspf",
    "ars": "ARS",
    "ars-big-d": "ARS, big D",
    "dylba": "DYLBA",
}

EWMA_RECALCULATIONS = {
    (0.1, 3): 17,
    (0.1, 5): 16,
    (0.2, 3): 11,
    (0.2, 5): 13,
    (0.3, 3): 6,
    (0.3, 5): 9,
}
"""By lambda and m."""

XBAR_RECALCULATIONS = {3: 3, 5: 4}


def cell(values: Iterable[float | None], theirs: float | None = None) -> str:
    """Our mean, with the paper's figure in brackets."""
    return with_margin(mean_of(values)) + ("" if theirs is None else f" ({theirs:g})")
