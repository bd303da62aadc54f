"""The list of exercises, whose material is in `configs/exercises`, and `exercise start`."""

import os
import shlex
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import configs
from controllers.errors import InputError, unknown
from experiments.disk import cannot_write
from testbed.sandbox.ownership import hand_over, make_folder

MATERIAL = Path(configs.__file__).parent / "exercises"
HANDOUT, ANSWERS = "README.md", "ANSWERS.md"
MARKER = "exercise.yaml"
"""The file in a student's folder that names its exercise."""


@dataclass(frozen=True)
class Exercise:
    """`answer` is the file that students edit. `check` is `module:function` in `checks`."""

    name: str
    title: str
    minutes: int
    answer: str
    packets: bool
    check: str

    @property
    def folder(self) -> Path:
        return MATERIAL / self.name

    def given(self, name: str) -> Path:
        """The checker's own copy of a starter file."""
        return self.folder / "starter" / name


_IN_ORDER = (
    ("first-lsp", "Build an LSP label by label", 30, "tables.txt", True, "labels:first_lsp"),
    ("broken-lsp", "Find the fault in an LSP", 30, "tables.txt", True, "labels:broken_lsp"),
    ("congestion", "Route round congestion", 30, "scenario.yaml", True, "traffic:congestion"),
    ("cspf", "Write CSPF", 60, "policy.py", False, "cspf:check"),
    ("classes", "Classes and preemption", 45, "scenario.yaml", True, "traffic:classes"),
    ("fast-reroute", "Build a bypass tunnel", 45, "tables.txt", True, "labels:fast_reroute"),
    ("control-chart", "Tune a control chart on SNMP data", 45, "chart.yaml", False, "chart:check"),
    ("contest", "Beat the built-in policies", 120, "policy.py", False, "contest:check"),
)
EXERCISES = {row[0]: Exercise(*row) for row in _IN_ORDER}


def find(name: str) -> Exercise:
    if name not in EXERCISES:
        raise InputError(unknown("exercise", name, EXERCISES))
    return EXERCISES[name]


def start(exercise: Exercise, folder: Path, solution: bool = False) -> None:
    """Write the exercise's files to `folder`. If any of them exists, write none."""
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
        with ExitStack() as undo:  # Files left by a failure would block the next try.
            for name, content in files.items():
                with (folder / name).open("xb") as file:
                    undo.callback((folder / name).unlink)
                    file.write(content)
                hand_over(folder / name)
            undo.pop_all()
    except OSError as error:
        raise cannot_write(f"to {folder}", error) from None


def as_word(folder: Path) -> str:
    """The folder, quoted for use in a shell command."""
    return shlex.quote("./" * str(folder).startswith("-") + str(folder))


def program() -> str:
    """The command that starts mplslab from here. It also works with sudo, whose PATH differs."""
    checkout, called = MATERIAL.parents[1].resolve(), Path(sys.argv[0])
    if (checkout / "lab").is_file():
        return "./lab" if checkout == Path.cwd() else shlex.quote(str(checkout / "lab"))
    if called.name == "mplslab":
        return shlex.quote(str(called.absolute()))
    return f"{shlex.quote(sys.executable)} -m mplslab"
