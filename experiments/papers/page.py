"""The report of `reproduce`."""

from collections.abc import Mapping, Sequence

from experiments.papers.chapter import Chapter
from experiments.papers.claims import RULES
from experiments.report.figures import Plot
from experiments.report.page import render
from experiments.report.plots import draw


def render_reproduction(
    chapters: Sequence[Chapter],
    command: str,
    created: str,
    versions: Mapping[str, str | None],
    lacking: Sequence[str] = (),
) -> str:
    """`lacking` names the papers that were asked for and have not been finished."""
    return render(
        "reproduction",
        chapters=chapters,
        lacking=lacking,
        rules=RULES,
        command=command,
        created=created,
        versions=versions,
        draw=draw,
        is_plot=lambda exhibit: isinstance(exhibit, Plot),
    )
