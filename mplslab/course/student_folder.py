"""Read a student's folder. Its files are untrusted, and may be links, FIFOs or huge."""

import difflib
import os
import stat
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import Field

from controllers.errors import InputError
from experiments.scenario.reading.document import Document, parse_document
from experiments.scenario.reading.fields import Name, Section, parse
from experiments.scenario.reading.files import decode

MARKER = "exercise.yaml"
MOST_BYTES = 128 << 10
MOST_MODULES = 16


class Marker(Section):
    """What a folder says of itself. `folder` is where its exercise is, if that is not built in."""

    exercise: Name
    folder: str | None = Field(None, alias="from")
    student: Name | None = None


@dataclass(frozen=True)
class StudentFolder:
    path: Path

    def text(self, name: str) -> str:
        return _read(self.path, name)

    def document(self, name: str) -> Document:
        return parse_document(self.text(name), Path(name))

    def marker(self) -> Marker:
        """Students may add lines of their own to the file, so other keys are left out."""
        document = self.document(MARKER)
        known = {key: document.data.get(key) for key in ("exercise", "from", "student")}
        if not isinstance(known["exercise"], str):
            raise InputError(f"{MARKER} has no line `exercise: NAME`")
        return parse(replace(document, data=known), Marker)

    def modules(self, answer: str) -> tuple[dict[str, str], list[str]]:
        """The answer and the Python files beside it, by name, and a note for each one left out."""
        modules, notes = {answer: self.text(answer)}, []
        for name in names_in(self.path):
            if name.endswith(".py") and name[:-3].isidentifier() and name not in modules:
                if len(modules) == MOST_MODULES:
                    notes.append(f"Only the first {MOST_MODULES} Python files were read.")
                    break
                try:
                    modules[name] = self.text(name)
                except InputError as error:
                    notes.append(f"Left out: {error}.")
        return modules, notes


def names_in(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None


def _likeliest(folder: Path, name: str, names: list[str]) -> str | None:
    """Guess where a missing file is: in a subfolder from an archive, or under a misspelt name."""
    nested = [f"{each}/{name}" for each in names if os.path.lexists(folder / each / name)]
    others = {each.casefold(): each for each in names}
    misspelt = [others[each] for each in difflib.get_close_matches(name, others, n=1)]
    return next(iter(nested + misspelt), None)


def _read(folder: Path, name: str) -> str:
    if name not in (names := names_in(folder)):
        near = _likeliest(folder, name, names)
        raise InputError(f"{name} is missing" + (f"; is it {near}?" if near else ""))
    path = Path(os.path.realpath(folder / name))
    if not path.is_relative_to(os.path.realpath(folder)):
        raise InputError(f"{name} is a link to something outside the folder")
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            raise InputError(f"{name} is not an ordinary file")
        # The flags protect us if a link or a FIFO has replaced the file since the check.
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            raw = file.read(MOST_BYTES + 1) or b""
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{name} is larger than the limit of {MOST_BYTES >> 10} KiB")
    return decode(raw, Path(name), fallback="cp1252")
