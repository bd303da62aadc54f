"""A point's distance from the optimum, as figures of a sweep."""

from dataclasses import replace

from experiments.optimum.distance import IN_PASSING, Distance, bounded

DISTANCES = {
    "busiest_offered_bps": "Requested when busiest (Mb/s)",
    "busiest_carried_bps": "Carried when busiest (Mb/s)",
    "admissible_bps": "Most admissible (Mb/s)",
    "carried_gap_percent": "Carried below optimum (%)",
    "busiest_peak_percent": "Peak when busiest (%)",
    "least_peak_percent": "Least possible peak (%)",
    "peak_gap_percent": "Peak above optimum (%)",
}
"""The fields of `Distance`. The prefix tells them from the figures that are means over a run."""

GAPS = "carried_gap_percent", "peak_gap_percent"

# With a time limit, the figures would depend on how fast or busy a worker is.
_LIMITS = replace(IN_PASSING, seconds=None)


def distances(bare: Distance | None) -> tuple[dict[str, int | float | None], list[str]]:
    """The figures, and a warning if they lack the bounds."""
    if (found := bounded(bare, _LIMITS)) is None:
        return {}, []
    values = {key: getattr(found, key.removeprefix("busiest_")) for key in DISTANCES}
    rounded = {key: value and round(value, 4) for key, value in values.items()}
    return rounded, [found.note] if found.note else []
