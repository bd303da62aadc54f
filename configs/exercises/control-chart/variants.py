"""Other recordings, made of polls that are drawn at random from the real practice recording."""

import csv
from pathlib import Path

from mplslab.exercise import chart_signals

POLLS = 200
HEADING, *ROWS = csv.reader(
    Path(__file__).with_name("starter").joinpath("practice.csv").read_text("utf-8").splitlines()
)
BEFORE = [float(load) for row in ROWS[:140] for load in row]
AFTER = [float(load) for row in ROWS[140:] for load in row]


def variant(random):
    if random is None:
        return {"drawn": False}
    return {
        "drawn": True,
        "starter/practice.csv": recording(random, 140),
        "hidden/unseen.csv": recording(random, 150),
    }


def recording(random, rise):
    """A few recordings in a hundred would fail the solution by chance, so those are drawn again."""
    while True:
        links = [
            random.choices(BEFORE, k=rise) + random.choices(AFTER, k=POLLS - rise) for _ in HEADING
        ]
        signals = [chart_signals(loads, "xbar", 10, 8) for loads in links]
        alarms = sum(any(80 < poll <= rise for poll in each) for each in signals)
        caught = sum(any(rise < poll <= rise + 20 for poll in each) for each in signals)
        if alarms <= 2 and caught >= 11:
            rows = [HEADING, *zip(*links, strict=True)]
            return "".join(",".join(map(str, row)) + "\n" for row in rows)
