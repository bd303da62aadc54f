"""JOINED: What a check finds. `Grade` is the format of `exercise check --json`.

The marks of a class as one CSV file, with a row for each folder.
"""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

from controllers.errors import LabError
from experiments.disk import DiskFull, cannot_write, drafted, refuge, save
from experiments.run.csv_tables import render_table
from testbed.sandbox.ownership import make_folder

Verdict = Literal["pass", "fail", "not judged"]


class NotJudgedError(LabError):
    """The machine is at fault, and the submission may well be right."""


@dataclass(frozen=True)
class Criterion:
    name: str
    passed: bool
    seen: str
    hint: str | None = None


def criterion(name: str, passed: bool, seen: str, hint: str) -> Criterion:
    return Criterion(name, passed, seen, None if passed else hint)


@dataclass(frozen=True)
class Findings:
    """`seed` is given if the outcome depends on it, and `lead_percent` in the contest."""

    criteria: list[Criterion]
    notes: list[str] = field(default_factory=list)
    seed: int | None = None
    lead_percent: float | None = None


@dataclass(frozen=True)
class Grade:
    """`score` is the percentage of the criteria that are met."""

    folder: str
    exercise: str | None
    verdict: Verdict
    score: int | None
    criteria: list[Criterion]
    notes: list[str]
    seed: int | None = None
    lead_percent: float | None = None


_FIRST = ("folder", "exercise", "verdict", "score")
_LAST = ("lead_percent", "seed", "seen", "notes")


def default_csv_path() -> Path:
    return Path("results", f"marks-{datetime.now():%Y%m%d-%H%M%S}.csv")


def prepare_csv(path: Path) -> None:
    """Find out now, and not after an hour's marking, that the file cannot be written."""
    try:
        make_folder(path.parent)
        if path.is_symlink():  # Such as /dev/stdout, which root would be able to rename.
            raise OSError(0, "it is a link; name the file itself")
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not an ordinary file")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise OSError(0, "Permission denied")
    except OSError as error:
        raise cannot_write(path, error) from None


def write_csv(path: Path, grades: Sequence[Grade]) -> Path | None:
    """Return the new name of the file that was there, which may have an instructor's remarks."""
    content = render_csv(grades).encode("utf-8-sig")  # Or Excel reads accents in another code page.
    earlier = None
    try:
        with drafted(path, content) as draft:
            if os.path.lexists(path):
                names = (path.with_stem(f"{path.stem}.earlier-{n}") for n in itertools.count(1))
                earlier = path.rename(next(name for name in names if not os.path.lexists(name)))
            draft.replace(path)
    except DiskFull as error:
        if folder := refuge(lambda folder: save(folder / path.name, content, force=False)):
            raise DiskFull(f"{error}; the marks are in {folder / path.name} instead") from None
        raise
    return earlier


def render_csv(grades: Sequence[Grade]) -> str:
    mixed = len({grade.exercise for grade in grades} - {None}) > 1
    outcomes = [
        {
            f"{grade.exercise}: " * (mixed and bool(grade.exercise)) + each.name: each.passed
            for each in grade.criteria
        }
        for grade in grades
    ]
    criteria = list(dict.fromkeys(itertools.chain(*outcomes)))
    rows = (
        vars(grade)
        | dict.fromkeys(criteria)
        | {name: "pass" if passed else "fail" for name, passed in outcome.items()}
        | {"seen": _seen(grade), "notes": " ".join(grade.notes)}
        for grade, outcome in zip(grades, outcomes, strict=True)
    )
    return render_table([*_FIRST, *criteria, *_LAST], rows)


def _seen(grade: Grade) -> str:
    return " | ".join(f"{each.name}: {each.seen}" for each in grade.criteria)
