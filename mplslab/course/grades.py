"""The results of checks, and the CSV file with a row for each folder.

`Grade` is the format of `exercise check --json`.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

from controllers.errors import InputError, LabError, PolicyError
from experiments.disk import DiskFull, cannot_write, save, staged_file, write_to_fallback
from experiments.run.csv_tables import render_table
from testbed.sandbox.ownership import make_folder

Verdict = Literal["pass", "fail", "not judged"]
STUDENT_WARNING = "Check whose this is"
"""How a note starts if a folder may have been graded in another student's variant."""

_FIRST_COLUMNS = ("folder", "exercise", "verdict", "score")
_LAST_COLUMNS = ("lead_percent", "seed", "seen", "notes", "student", "simulated")


class NotJudgedError(LabError):
    """The check failed because of the machine, so the submission may be right."""


class AnswerError(InputError):
    """A file that the student handed in cannot be used."""


@contextmanager
def students_fault() -> Iterator[None]:
    """Turn an `InputError` into an `AnswerError`, which fails the student and not the exercise."""
    try:
        yield
    except InputError as error:
        raise AnswerError(str(error)) from None


class LimitError(PolicyError):
    """Submitted code has passed a limit on time or memory, or its process is lost."""


@dataclass(frozen=True)
class Criterion:
    """One part of a grade. `seen` says in one line what the checker saw.

    The `hint` and the `detail`, which may have many lines, are shown only if it is not `passed`.
    """

    name: str
    passed: bool
    seen: str
    hint: str | None = None
    detail: str | None = None


@dataclass(frozen=True)
class Findings:
    """What the checks of one folder found. It has a `seed` if it depends on one."""

    criteria: list[Criterion]
    notes: list[str] = field(default_factory=list)
    seed: int | None = None
    lead_percent: float | None = None
    simulated: bool = False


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
    student: str | None = None
    simulated: bool = False


def default_csv_path() -> Path:
    return Path("results", f"marks-{datetime.now():%Y%m%d-%H%M%S}.csv")


def prepare_csv(path: Path) -> None:
    """Fail now if the file cannot be written, and not after an hour of grading."""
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
    """An existing file may have an instructor's remarks, so rename it and return its new name."""
    content = render_csv(grades).encode("utf-8-sig")  # Excel needs the BOM to read UTF-8.
    earlier = None
    try:
        with staged_file(path, content) as draft:
            if os.path.lexists(path):
                names = (path.with_stem(f"{path.stem}.earlier-{n}") for n in itertools.count(1))
                earlier = path.rename(next(name for name in names if not os.path.lexists(name)))
            draft.replace(path)
    except DiskFull as error:
        if folder := write_to_fallback(
            lambda folder: save(folder / path.name, content, force=False)
        ):
            raise DiskFull(f"{error}; the marks are in {folder / path.name} instead") from None
        raise
    return earlier


def render_csv(grades: Sequence[Grade]) -> str:
    mixed = len({grade.exercise for grade in grades} - {None}) > 1

    def column(grade: Grade, name: str) -> str:
        is_unclear = mixed or name in (*_FIRST_COLUMNS, *_LAST_COLUMNS)
        return f"{grade.exercise}: " * (is_unclear and bool(grade.exercise)) + name

    outcomes = [{column(x, each.name): each.passed for each in x.criteria} for x in grades]
    criteria = list(dict.fromkeys(itertools.chain(*outcomes)))
    rows = (
        vars(grade)
        | dict.fromkeys(criteria)
        | {name: "pass" if passed else "fail" for name, passed in outcome.items()}
        | {"seen": _seen(grade), "notes": " ".join(grade.notes)}
        for grade, outcome in zip(grades, outcomes, strict=True)
    )
    return render_table([*_FIRST_COLUMNS, *criteria, *_LAST_COLUMNS], rows)


def _seen(grade: Grade) -> str:
    return " | ".join(f"{each.name}: {each.seen}" for each in grade.criteria)
