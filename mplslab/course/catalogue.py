"""Find an exercise, and write the folders that are made from one."""

import json
import os
import pwd
import re
import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from controllers.errors import InputError, unknown
from experiments.disk import cannot_write
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import FieldError, checked_name
from experiments.scenario.reading.files import decode
from experiments.scenario.topology_file import yaml_text
from mplslab.course.exercise import (
    HANDOUT,
    HIDDEN,
    MANIFEST,
    MATERIAL,
    SOLUTION,
    STARTER,
    VARIANTS,
    Exercise,
)
from mplslab.course.student_folder import MARKER, Marker
from testbed.sandbox.ownership import hand_over, make_folder, sudo_caller

README, ANSWERS = "README.md", "ANSWERS.md"
LEFT_OUT = f"{HIDDEN}left-out.txt"
"""In an exported exercise, this file stands in place of the hidden checks."""

_EXAMPLE = MATERIAL.parent / "new-exercise"


def syllabus() -> dict[str, int]:
    """The week of each built-in exercise, in the order of the course."""
    weeks = read_document(MATERIAL / "syllabus.yaml").data
    return {name: int(week) for week, names in weeks.items() for name in names}


def find(name: str) -> Path:
    """The folder of a built-in exercise, or else the folder at that path."""
    if name in syllabus():
        return MATERIAL / name
    if os.path.lexists(name) or os.sep in name:
        return Path(name)
    raise InputError(unknown("exercise", name, syllabus()))


def find_started(marker: Marker) -> Path:
    """The exercise that a student's folder names.

    An exercise's Python runs unconfined, and a student can write any path. So a path counts only
    if this user has started that exercise here.
    """
    if marker.folder is None:
        if marker.exercise not in syllabus():
            raise InputError(unknown("exercise", marker.exercise, syllabus()))
        return MATERIAL / marker.exercise
    if marker.folder not in _started():
        raise InputError(f"it comes from {marker.folder}, which you have not started here")
    return Path(marker.folder)


def start(exercise: Exercise, folder: Path, solution: bool = False) -> bool:
    """Write a student's folder. Return whether `exercise check` will find its exercise."""
    source = None if exercise.folder.parent == MATERIAL else str(exercise.folder.resolve())
    write_files(folder, student_files(exercise, folder, solution, source))
    return source is None or _remember(source)


def student_files(
    exercise: Exercise, folder: Path, solution: bool, source: str | None = None
) -> dict[str, bytes]:
    if solution and not exercise.part(SOLUTION):
        raise InputError(f"{exercise.folder} has no solution, in a folder {SOLUTION}")
    files = exercise.part(STARTER) | (exercise.part(SOLUTION) if solution else {})
    files[README] = exercise.text(HANDOUT).encode()
    for name in files.keys() & {README, ANSWERS}:
        text = files[name].replace(b"DIR/", os.fsencode(f"{as_word(folder)}/"))
        files[name] = text.replace(b"./lab ", os.fsencode(f"{program()} "))
    keys = {"exercise": exercise.name, "from": source, "student": exercise.student}
    marker = "".join(f"{key}: {yaml_text(value)}\n" for key, value in keys.items() if value)
    return files | {MARKER: marker.encode(errors="replace")}


def new(folder: Path, original: Path | None = None) -> None:
    """Write a copy of an exercise, or of the example, that has its folder's name."""
    exercise = Exercise(original or _EXAMPLE)
    try:
        line = f"name: {yaml_text(checked_name(folder.resolve().name))}"
    except FieldError as error:
        raise InputError(f"an exercise gets its folder's name, and {error}") from None
    manifest = decode(exercise.templates[MANIFEST], exercise.folder / MANIFEST)
    manifest = re.sub(r"(?im)^name:[^\r\n]*", lambda _: line, manifest, count=1)
    write_files(folder, exercise.templates | {MANIFEST: manifest.encode()})


def export(exercise: Exercise, folder: Path) -> None:
    """Write an exercise without its solution and hidden checks.

    For a student, it has only their variant, and not the files that make variants.
    """
    files = exercise.files if exercise.student else exercise.templates
    secret = (SOLUTION, HIDDEN, *(VARIANTS if exercise.student else ()))
    files = {name: content for name, content in files.items() if not name.startswith(secret)}
    if exercise.part(HIDDEN):
        files[LEFT_OUT] = b"Your instructor's copy of this exercise has more checks.\n"
    if exercise.student:
        line = f"student: {yaml_text(exercise.student)}\n"
        files[MANIFEST] = f"{exercise.text(MANIFEST).rstrip()}\n{line}".encode()
    if folder.is_dir() and any(folder.iterdir()):  # A solution there would be handed out too.
        raise InputError(f"{folder} is not empty, so nothing was written; name a new folder")
    write_files(folder, files)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """If any of the files exists, write none."""
    if taken := sorted(name for name in files if os.path.lexists(folder / name)):
        raise InputError(
            f"{folder} already has {', '.join(taken)}, so nothing was written; name a new folder"
        )
    try:
        with ExitStack() as undo:  # Files left by a failure would block the next try.
            for name, content in files.items():
                make_folder((folder / name).parent)
                with (folder / name).open("xb") as file:
                    undo.callback((folder / name).unlink)
                    file.write(content)
                hand_over(folder / name)
            undo.pop_all()
    except OSError as error:
        raise cannot_write(f"to {folder}", error) from None


def as_word(folder: Path) -> str:
    """The folder, quoted for use in a shell command, where it is no flag and no built-in name."""
    unclear = str(folder).startswith("-") or str(folder) in syllabus()
    return shlex.quote("./" * unclear + str(folder))


def program() -> str:
    """The command that starts mplslab from here. It also works with sudo, whose PATH differs."""
    checkout, called = MATERIAL.parents[1].resolve(), Path(sys.argv[0])
    if (checkout / "lab").is_file():
        return "./lab" if checkout == Path.cwd() else shlex.quote(str(checkout / "lab"))
    if called.name == "mplslab":
        return shlex.quote(str(called.absolute()))
    return f"{shlex.quote(sys.executable)} -m mplslab"


def _started_file() -> Path:
    """The list of the folders that this user has started. It is the same with and without sudo."""
    if chosen := os.environ.get("MPLSLAB_HOME"):
        return Path(chosen, ".exercises")
    home = Path.home()
    if caller := sudo_caller():
        with suppress(KeyError):
            home = Path(pwd.getpwuid(caller[0]).pw_dir)
    return home / ".local/state/mplslab/.exercises"


def _started() -> list[str]:
    try:
        return [json.loads(line) for line in _started_file().read_text("ascii").splitlines()]
    except (OSError, ValueError):
        return []


def _remember(source: str) -> bool:
    if source not in (started := _started()):
        with suppress(OSError):
            make_folder((file := _started_file()).parent)
            file.write_text("".join(f"{json.dumps(each)}\n" for each in [*started, source]))
            hand_over(file)
    return source in _started()
