"""Students' folders, and their marks."""

import textwrap

from typer.testing import CliRunner

from experiments.run.runner import RunOptions
from mplslab.cli import app
from mplslab.course import catalogue
from mplslab.course.context import CheckContext
from mplslab.course.exercise import Exercise
from mplslab.course.grader import Grader

NAMES = list(catalogue.syllabus())
SIM = RunOptions("sim")


def built_in(name, student=None):
    return Exercise(catalogue.find(str(name)), student)


def handed_in(folder, name, solution=False, text=None, changes=(), student=None):
    """With `text` in place of the answer, or with pairs of old and new text changed in it."""
    catalogue.start(started := built_in(name, student), folder, solution)
    answer = folder / started.manifest.answer
    if text is not None:
        answer.write_text(text, encoding="utf-8")
    change(answer, *changes)
    return folder


def change(file, *changes):
    text = file.read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text, encoding="utf-8")


def cspf_that_first(code):
    """A right answer to `cspf`, but for what it does before each decision."""
    solution = built_in("cspf").text("solution/policy.py")
    head = "def place(self, network, request):\n"
    return solution.replace(head, head + textwrap.indent(textwrap.dedent(code), " " * 8) + "\n")


def contest_checks():
    return built_in("contest").module("checks.py")


def mark(folder, **context):
    return Grader(CheckContext(**{"seed": 1, **context})).grade(folder)


def exercise(*arguments):
    return CliRunner().invoke(app, ["exercise", *map(str, arguments)], catch_exceptions=False)


def on_packets(runners, dataplane, monkeypatch):
    runners(dataplane)  # A skip must come from here, and not from within the checker.
    monkeypatch.setattr(CheckContext, "runner", lambda self: runners(dataplane))


def failed(mark):
    """What was seen, for each criterion that is not met."""
    return {each.name: each.seen for each in mark.criteria if not each.passed}
