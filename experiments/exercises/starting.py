"""Give a student the files of an exercise."""

import os
import shlex
import sys
from pathlib import Path

from controllers.errors import InputError
from experiments.exercises.catalogue import MARKER, MATERIAL, Exercise
from testbed.ownership import hand_over, make_folder

HANDOUT, ANSWERS = "README.md", "ANSWERS.md"


def start(exercise: Exercise, folder: Path, solution: bool = False) -> None:
    """If one of the files is there already, none is written."""
    files = {MARKER: f"exercise: {exercise.name}\n".encode()}
    for part in ("starter", "solution") if solution else ("starter",):
        found = sorted((exercise.folder / part).iterdir())
        files |= {path.name: path.read_bytes() for path in found if path.is_file()}
    files[HANDOUT] = (exercise.folder / "handout.md").read_bytes()
    for name in files.keys() & {HANDOUT, ANSWERS}:
        text = files[name].replace(b"DIR/", os.fsencode(f"{as_word(folder)}/"))
        files[name] = text.replace(b"./lab ", os.fsencode(f"{program()} "))
    if taken := sorted(name for name in files if os.path.lexists(folder / name)):
        raise InputError(
            f"{folder} already has {', '.join(taken)}, so nothing was written; name a new folder"
        )
    try:
        make_folder(folder)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                file.write(content)
            hand_over(folder / name)
    except OSError as error:
        why = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder}: {why}") from None


def as_word(folder: Path) -> str:
    """As it is typed in a command."""
    return shlex.quote("./" * str(folder).startswith("-") + str(folder))


def program() -> str:
    """How to call mplslab from here, also after sudo, which has a PATH of its own."""
    checkout, called = MATERIAL.parents[1].resolve(), Path(sys.argv[0])
    if (checkout / "lab").is_file():
        return "./lab" if checkout == Path.cwd() else shlex.quote(str(checkout / "lab"))
    if called.name == "mplslab":
        return shlex.quote(str(called.absolute()))
    return f"{shlex.quote(sys.executable)} -m mplslab"
