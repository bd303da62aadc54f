"""Students' folders, and their marks."""

import textwrap

from mplslab.course.catalogue import EXERCISES, start
from mplslab.course.context import CheckContext
from mplslab.course.grader import Grader


def handed_in(folder, name, solution=False, text=None, changes=()):
    """With `text` in place of the answer, or with pairs of old and new text changed in it."""
    start(EXERCISES[name], folder, solution)
    answer = folder / EXERCISES[name].answer
    text = answer.read_text(encoding="utf-8") if text is None else text
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    answer.write_text(text, encoding="utf-8")
    return folder


def cspf_that_first(code):
    """A right answer to `cspf`, but for what it does before each decision."""
    solution = (EXERCISES["cspf"].folder / "solution/policy.py").read_text(encoding="utf-8")
    head = "def place(self, network, request):\n"
    return solution.replace(head, head + textwrap.indent(textwrap.dedent(code), " " * 8) + "\n")


def mark(folder, **context):
    return Grader(CheckContext(**{"seed": 1, **context})).grade(folder)


def on_packets(runners, dataplane, monkeypatch):
    monkeypatch.setattr(CheckContext, "runner", lambda self: runners(dataplane))


def failed(mark):
    """What was seen, for each criterion that is not met."""
    return {each.name: each.seen for each in mark.criteria if not each.passed}
