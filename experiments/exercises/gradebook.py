"""The marks of a class as one CSV file, with a row for each folder."""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from controllers.errors import InputError
from experiments.csv_tables import render_table
from experiments.exercises.marks import Mark
from testbed.ownership import hand_over, make_folder

_FIRST = ("folder", "exercise", "verdict", "score")
_LAST = ("lead_percent", "seed", "seen", "notes")


def default_path() -> Path:
    return Path("results", f"marks-{datetime.now():%Y%m%d-%H%M%S}.csv")


def prepare(path: Path) -> None:
    """Find out now, and not after an hour's marking, that the file cannot be written."""
    with _writing(path):
        make_folder(path.parent)
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not an ordinary file")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise OSError(0, "Permission denied")


def write(path: Path, marks: Sequence[Mark]) -> Path | None:
    """Return the new name of the file that was there, which may have an instructor's remarks."""
    earlier = None
    with _writing(path):
        if os.path.lexists(path):
            names = (path.with_stem(f"{path.stem}.earlier-{n}") for n in itertools.count(1))
            earlier = path.rename(next(name for name in names if not os.path.lexists(name)))
        with path.open("xb") as file:
            # Without the mark, Excel reads accents in the machine's code page.
            file.write(render(marks).encode("utf-8-sig"))
        hand_over(path)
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


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        why = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write {path}: {why}") from None
