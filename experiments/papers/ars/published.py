"""The paper's tables. Delays are in milliseconds, where it has seconds."""

OSPF_LOSS = {1: 3.7, 2: 3.7, 3: 62.0}
OSPF_OVER_MPLS = {1: 0.56, 2: 0.81, 3: 3.69}
MPLS_OVER_AMPLS = {1: 1.32, 2: 1.23, 3: 1.70}

CONCENTRATOR: dict[tuple[str, str], tuple[float, float, float]] = {
    ("heavy", "spf"): (22.5, 2.29, 140),
    ("heavy", "ars"): (0, 4.62, 110),
    ("light", "spf"): (1.41, 3.10, 140),
    ("light", "ars"): (1.40, 3.10, 140),
    ("light", "ars-big-d"): (0, 4.80, 98),
}
"""Loss, hops and delay, by load and policy."""

DYLBA_DELAY = 90
TABLES = {"heavy": "Table 8", "light": "Table 9"}
NAMES = {"spf": "MPLS", "ars": "ARS", "ars-big-d": "ARS with a big D", "dylba": "DYLBA"}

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
