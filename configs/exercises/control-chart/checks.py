"""Few false alarms and quick detection, on the practice recording and on one not seen before."""

import csv
from statistics import median

from mplslab.exercise import Criterion, chart_signals

LEARNING_POLLS = 80
PROMPT_POLLS = 20
MOST_FALSE_ALARMS = 3
FEWEST_CAUGHT = 10
RECORDINGS = {
    "in practice.csv": ("starter/practice.csv", 140),
    "in the unseen recording": ("hidden/unseen.csv", 150),
}
"""Each file, with the number of polls before its rise."""

DEFAULTS = {
    "chart": ["xbar", "ewma"],
    "subgroup": 5,
    "baseline": 5,
    "lambda": 0.2,
    "western_electric": False,
}


def check(submission):
    design = submission.values(DEFAULTS)
    if (polls := design["subgroup"] * design["baseline"]) > LEARNING_POLLS:
        raise submission.error(
            "baseline",
            f"the chart may learn from {LEARNING_POLLS} polls, "
            f"and `baseline` times `subgroup` is {polls}",
        )
    quiet, prompt = {}, {}
    for where, (file, rise) in RECORDINGS.items():
        if submission.given(file).exists():  # A copy for students has no hidden files.
            _, *rows = csv.reader(submission.given(file).read_text("utf-8").splitlines())
            links = [[float(load) for load in link] for link in zip(*rows, strict=True)]
            try:
                alarms, delays = detections(links, rise, *design.values())
            except ValueError as error:
                raise submission.error("chart", str(error)) from None
            seen = f"{where}, {alarms} of {len(links)} links had a false alarm"
            quiet[seen] = alarms <= MOST_FALSE_ALARMS
            usual = f", after a median of {median(delays):g} polls" if delays else ""
            seen = f"{where}, the rise was caught on {len(delays)} of {len(links)} links{usual}"
            prompt[seen] = len(delays) >= FEWEST_CAUGHT
    yield Criterion(
        "few false alarms",
        all(quiet.values()),
        "; ".join(quiet),
        f"At most {MOST_FALSE_ALARMS} links of a recording may have one. Limits from a short "
        "baseline are themselves noisy, and each further point or rule is another chance of a "
        "false alarm.",
    )
    yield Criterion(
        "prompt detection",
        all(prompt.values()),
        "; ".join(prompt),
        f"It must be caught within {PROMPT_POLLS} polls on {FEWEST_CAUGHT} links of each "
        "recording. The rise is small beside the noise of one poll, so average over several, but "
        "not over so many that the point comes late.",
    )


def detections(links, rise, *design):
    """How many links had a false alarm, and the polls until each signal that came in time."""
    alarms, delays = 0, []
    for loads in links:
        signals = chart_signals(loads, *design)
        alarms += any(LEARNING_POLLS < poll <= rise for poll in signals)
        delays += [poll - rise for poll in signals if rise < poll <= rise + PROMPT_POLLS][:1]
    return alarms, delays
