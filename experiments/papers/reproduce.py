"""The study `reproduce`: run the papers' experiments, and save one report of them all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from controllers.errors import InputError, LabError, unknown
from controllers.units import count
from experiments.build import library_versions
from experiments.papers.ars import ArsPaper
from experiments.papers.common.claims import RULES
from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.lsp_creation import CreationPaper
from experiments.papers.pairs import PairsPaper
from experiments.papers.reallocation import ReallocationPaper
from experiments.papers.team import TeamPaper
from experiments.report.figures import Plot
from experiments.report.page import render
from experiments.report.plots import draw
from experiments.run.csv_tables import render_table
from experiments.run.output import CLAIMS, PolicyFiles, json_file
from experiments.run.results import as_json, timestamp
from experiments.studies.driver import Driver, Study
from testbed.delivery import PARTIAL

PAPERS: dict[str, Callable[[bool], Paper[Any, Any]]] = {
    "ars": ArsPaper,
    "team": TeamPaper,
    "pairs": PairsPaper,
    "lsp-creation": CreationPaper,
    "reallocation": ReallocationPaper,
}

_COLUMNS = (
    "paper topic claim published measured low high unit ours seeds dataplane holds rule reason "
    "kind status evidence"
)


@dataclass(frozen=True, kw_only=True)
class UnfinishedPaper:
    """The format of partial.json. Such a paper has tables of its finished runs, but no claims."""

    partial: bool = True
    paper: str
    cause: str
    finished: int
    planned: int


@dataclass(frozen=True)
class Reproduction:
    """`lacking` names the papers that were asked for and have no chapter."""

    chapters: list[Chapter]
    tables: Mapping[str, Mapping[str, str]]
    lacking: list[str]
    stopped_by: LabError | None
    unfinished: UnfinishedPaper | None

    @property
    def missing(self) -> str | None:
        """The warning for a reproduction that is partial."""
        if not self.lacking:
            return None
        why = self.stopped_by or "the command had not got that far"
        text = f"{PARTIAL}. This report lacks {', '.join(self.lacking)}: {why}."
        if kept := self.unfinished:
            runs = f"{kept.finished:,} of {count(kept.planned, 'run')}"
            text += f" For {kept.paper}, {runs} finished: see the tables in {kept.paper}/data."
        return text


class ReproduceStudy(Study[Reproduction]):
    """One paper, or all in turn. A paper's claims are judged only once all its runs are made."""

    subfolders = tuple(PAPERS)

    def __init__(self, paper: str | None, quick: bool, packets: bool = True) -> None:
        if paper is not None and paper not in PAPERS:
            raise InputError(unknown("paper", paper, PAPERS))
        self.name = f"reproduce-{paper or 'all'}"
        self._wanted = [paper] if paper else list(PAPERS)
        self._quick = quick
        self._packets = packets
        flags = "--quick" * quick, "--no-packets" * (not packets)
        self._command = " ".join(filter(None, ["mplslab reproduce", paper, *flags]))
        self._created = timestamp()
        self._started: dict[str, Paper[Any, Any]] = {}
        self._chapters: dict[str, Chapter] = {}

    def run_jobs(self, driver: Driver) -> None:
        for name in self._wanted:
            if self._chapters:
                driver.save_so_far(report=True)
            paper = self._started[name] = PAPERS[name](self._quick)
            paper.run_jobs(driver)
            paper.packets.run(driver, self._packets)
            chapter = paper.chapter()
            if not self._quick:
                chapter = replace(chapter, claims=[claim.final() for claim in chapter.claims])
            self._chapters[name] = chapter

    def outcome(self, stopped_by: LabError | None) -> Reproduction | None:
        tables, unfinished = {}, None
        for name, paper in self._started.items():
            finished = sum(len(batch.results) for batch in paper.batches)
            planned = sum(len(batch.jobs) for batch in paper.batches)
            if name in self._chapters:
                tables[name] = paper.tables()
            elif finished:
                unfinished = UnfinishedPaper(
                    paper=name, cause=str(stopped_by), finished=finished, planned=planned
                )
                tables[name] = {**paper.tables(), "partial.json": json_file(as_json(unfinished))}
        if not tables:
            return None
        lacking = [name for name in self._wanted if name not in self._chapters]
        return Reproduction([*self._chapters.values()], tables, lacking, stopped_by, unfinished)

    def files(self, outcome: Reproduction) -> dict[str, str]:
        """claims.json is a list, so in a partial file each claim carries the mark."""
        mark: dict[str, Any] = {"partial": True} if outcome.lacking else {}
        claims = [as_json(claim) | mark for chapter in outcome.chapters for claim in chapter.claims]
        rows = (
            claim | dict(zip(("low", "high"), claim["interval"] or (None, None), strict=True))
            for claim in claims
        )
        return {CLAIMS: json_file(claims), "claims.csv": render_table(_COLUMNS.split(), rows)}

    def subfolder_files(self, outcome: Reproduction) -> PolicyFiles:
        return {
            (paper, f"data/{name}"): text.encode()
            for paper, tables in outcome.tables.items()
            for name, text in tables.items()
        }

    def page(self, outcome: Reproduction) -> str:
        return render(
            "reproduction",
            chapters=outcome.chapters,
            missing=outcome.missing,
            rules=RULES,
            command=self._command,
            created=self._created,
            versions=library_versions("sim"),
            draw=draw,
            is_plot=lambda figure: isinstance(figure, Plot),
        )
