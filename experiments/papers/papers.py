"""Run the papers' experiments, and save one report of them all.

To add a paper, name it in `PAPERS`, and give this package a module of that name (with `_` for `-`)
that has `reproduce(quick: bool, simulator: Simulator) -> Chapter`.
"""

import importlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from controllers.errors import InputError, unknown
from experiments.build import library_versions
from experiments.papers.chapter import Chapter
from experiments.papers.page import render_reproduction
from experiments.run.csv_tables import render_table
from experiments.run.output import CLAIMS, REPORT, Output
from experiments.run.results import as_json, timestamp
from experiments.studies.simulate.trials import Simulator
from testbed.delivery import PARTIAL

PAPERS = ("ars", "team", "pairs", "lsp-creation", "reallocation")

_COLUMNS = (
    "paper topic claim published measured low high unit ours seeds dataplane holds rule reason"
)


def reproduce(
    paper: str | None,
    quick: bool,
    simulator: Simulator,
    folder: Path | None,
    saved: Callable[[list[Chapter], Path], None] = lambda chapters, folder: None,
) -> tuple[list[Chapter], Path]:
    """One paper, or all. If one fails, those before it are still saved.

    `saved` is told of a whole result, even if a full disk is then raised.
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(unknown("paper", paper, PAPERS))
    created = timestamp()
    command = " ".join(filter(None, ["mplslab reproduce", paper, "--quick" * quick]))
    output = Output(folder, f"reproduce-{paper or 'all'}", PAPERS, simulator.observer.note)
    chapters: list[Chapter] = []
    wanted = [paper] if paper else list(PAPERS)

    def say_what_is_saved() -> None:
        if 0 < len(chapters) < len(wanted):
            done = ", ".join(wanted[: len(chapters)])
            simulator.observer.note(f"{PARTIAL}: {output.folder} has only {done}.")

    with ExitStack() as stack:
        stack.enter_context(output.rescuing())
        stack.callback(say_what_is_saved)
        for name in wanted:
            module = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
            chapters.append(module.reproduce(quick, simulator))
            for file, text in chapters[-1].files.items():
                output.append(name, f"data/{file}", text.encode())
            _save_claims(output, chapters)
            simulator.observer.stage("drawing the report")
            lacking = wanted[len(chapters) :]
            page = render_reproduction(chapters, command, created, library_versions("sim"), lacking)
            output.write(REPORT, page)
        saved(chapters, output.folder)
    return chapters, output.folder


def _save_claims(output: Output, chapters: list[Chapter]) -> None:
    claims = [as_json(claim) for chapter in chapters for claim in chapter.claims]
    output.write_json(CLAIMS, claims)
    rows = (
        claim | dict(zip(("low", "high"), claim["interval"] or (None, None), strict=True))
        for claim in claims
    )
    output.write("claims.csv", render_table(_COLUMNS.split(), rows))
