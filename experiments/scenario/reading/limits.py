"""The most that a file may ask for. Each limit is far above real use, and is listed in the docs."""

MAX_BYTES = 64 << 20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000
"""In one file, with YAML aliases expanded."""
MAX_KEYS = 10_000
"""In one mapping."""
MAX_NAME = 100
MAX_ROUTERS = 10_000
MAX_LINKS = 100_000
MAX_DELAY_S = 60
MAX_QUEUE = 100_000
"""Of a link, in packets."""
MAX_LSPS = 100_000
MAX_FLOWS = 250_000
"""A full traffic matrix of 500 routers."""
MAX_STEPS = 10_000
"""Of a series of matrices. A month in steps of five minutes has 8,928."""
MAX_RATES = 5_000_000
"""In all the steps of a series."""
MAX_DAYS = 366
"""Of a run."""
MAX_PAIRS = 2_000_000
"""Of routers, in the matrix of one stream."""
MAX_REQUESTS = 10_000_000
"""On average, in all the streams of one run."""
MAX_POLICIES = 1_000
MAX_LINES = 1_000_000
"""Of a command file or a table."""

MAX_ITEMS = {"routers": MAX_ROUTERS, "links": MAX_LINKS, "lsps": MAX_LSPS, "flows": MAX_FLOWS}
"""The limit of each list, by its key."""


def too_many(things: str, most: int) -> str:
    return f"more {things} than the limit of {most:,}"


def series_fault(steps: int, pairs: int) -> str | None:
    """A message if a series of matrices is too large."""
    if steps > MAX_STEPS:
        return too_many("steps", MAX_STEPS)
    return too_many("rates in all the steps", MAX_RATES) if steps * pairs > MAX_RATES else None


def size_fault(routers: int, links: int) -> str | None:
    """A message if the network is too large."""
    for things, number in (("routers", routers), ("links", links)):
        if number > MAX_ITEMS[things]:
            return too_many(things, MAX_ITEMS[things])
    return None
