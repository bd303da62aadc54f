"""Check `control-chart`: few false alarms and quick detection, on a recording not seen before."""

import csv
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Annotated

from pydantic import Field

from controllers.measurement.charts import Design, Kind, Rules, chart
from experiments.scenario.reading.fields import Section, one_of, parse
from mplslab.course.context import CheckContext
from mplslab.course.grades import Findings, criterion
from mplslab.course.submission import Submission

LEARNING_POLLS = 80
PROMPT_POLLS = 20
MOST_FALSE_ALARMS = 3
FEWEST_CAUGHT = 10

_POLLS_BEFORE_RISE = {"practice.csv": 140, "unseen.csv": 150}


class ChartSection(Section):
    chart: Annotated[Kind, one_of("chart", {"xbar": "xbar", "ewma": "ewma"})]
    subgroup: Annotated[int, Field(ge=1)] = 5
    baseline: Annotated[int, Field(ge=1)] = 5
    smoothing: float = Field(0.2, alias="lambda")
    western_electric: bool = False


@dataclass(frozen=True)
class _Detections:
    """`delays` has the polls until the signal, for each link whose rise was detected in time."""

    links: int
    false_alarms: int
    delays: list[int]

    @property
    def quiet(self) -> str:
        return f"{self.false_alarms} of {self.links} links had a false alarm"

    @property
    def prompt(self) -> str:
        usual = f", after a median of {median(self.delays):g} polls" if self.delays else ""
        caught = f"{len(self.delays)} of {self.links}"
        return f"the rise was caught within {PROMPT_POLLS} polls on {caught} links{usual}"


def check(submission: Submission, context: CheckContext) -> Findings:
    design, exercise = _design(submission), submission.exercise
    unseen = _detections(design, exercise.folder / "unseen.csv")
    practice = _detections(design, exercise.given("practice.csv"))
    criteria = [
        criterion(
            "few false alarms",
            unseen.false_alarms <= MOST_FALSE_ALARMS,
            unseen.quiet,
            f"At most {MOST_FALSE_ALARMS} links may have one. Limits from a short baseline are "
            "themselves noisy, and each further point or rule is another chance of a false alarm.",
        ),
        criterion(
            "prompt detection",
            len(unseen.delays) >= FEWEST_CAUGHT,
            unseen.prompt,
            f"It must be caught on {FEWEST_CAUGHT}. The rise is small beside the noise of one "
            "poll, so average over several, but not over so many that the point comes late.",
        ),
    ]
    return Findings(criteria, [f"In practice.csv, {practice.quiet}, and {practice.prompt}."])


def _design(submission: Submission) -> Design:
    document = submission.document()
    given = parse(document, ChartSection)
    if (polls := given.subgroup * given.baseline) > LEARNING_POLLS:
        raise document.error(
            ("baseline",),
            f"the chart may learn from {LEARNING_POLLS} polls, "
            f"and `baseline` times `subgroup` is {polls}",
        )
    rules: Rules = "western-electric" if given.western_electric else "extreme"
    try:
        return Design(given.chart, given.subgroup, given.baseline, given.smoothing, rules)
    except ValueError as error:
        raise document.error(("chart",), str(error)) from None


def _detections(design: Design, recording: Path) -> _Detections:
    """Chart each link of a recording. A signal's time is the last poll of its subgroup."""
    rise = _POLLS_BEFORE_RISE[recording.name]
    _, *rows = csv.reader(recording.read_text(encoding="utf-8").splitlines())
    false_alarms, delays = 0, []
    for link in zip(*rows, strict=True):
        points = chart([float(load) for load in link], design).points
        signals = [n * design.subgroup for n, point in enumerate(points, start=1) if point.signal]
        false_alarms += any(LEARNING_POLLS < poll <= rise for poll in signals)
        delays += [poll - rise for poll in signals if rise < poll <= rise + PROMPT_POLLS][:1]
    return _Detections(len(rows[0]), false_alarms, delays)
