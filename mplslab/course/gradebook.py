"""The marks of a class as one CSV file, with a row for each folder."""

import itertools
import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from experiments.disk import DiskFull, cannot_write, drafted, refuge, save
from experiments.run.csv_tables import render_table
from mplslab.course.marks import Mark
from testbed.sandbox.ownership import make_folder

_FIRST = ("folder", "exercise", "verdict", "score")
_LAST = ("lead_percent", "seed", "seen", "notes")


def default_path() -> Path:
    return Path("results", f"marks-{datetime.now():%Y%m%d-%H%M%S}.csv")


def prepare(path: Path) -> None:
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


def write(path: Path, marks: Sequence[Mark]) -> Path | None:
    """Return the new name of the file that was there, which may have an instructor's remarks."""
    content = render(marks).encode("utf-8-sig")  # Or Excel reads accents in another code page.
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


def render(marks: Sequence[Mark]) -> str:
    mixed = len({mark.exercise for mark in marks} - {None}) > 1
    outcomes = [
        {
            f"{mark.exercise}: " * (mixed and bool(mark.exercise)) + each.name: each.passed
            for each in mark.criteria
        }
        for mark in marks
    ]
    criteria = list(dict.fromkeys(itertools.chain(*outcomes)))
    rows = (
        vars(mark)
        | dict.fromkeys(criteria)
        | {name: "pass" if passed else "fail" for name, passed in outcome.items()}
        | {"seen": _seen(mark), "notes": " ".join(mark.notes)}
        for mark, outcome in zip(marks, outcomes, strict=True)
    )
    return render_table([*_FIRST, *criteria, *_LAST], rows)


def _seen(mark: Mark) -> str:
    return " | ".join(f"{each.name}: {each.seen}" for each in mark.criteria)
