"""The exercises, and the material of each in `configs/exercises`."""

from dataclasses import dataclass
from pathlib import Path

import configs
from controllers.errors import InputError, unknown

MATERIAL = Path(configs.__file__).parent / "exercises"
MARKER = "exercise.yaml"
"""The file in a student's folder that names its exercise."""


@dataclass(frozen=True)
class Exercise:
    """`answer` is the file to edit. `check` is `module:function` in `checks`."""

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
