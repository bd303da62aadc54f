"""The process in which a submitted policy runs. It is only ever asked for decisions.

Questions come pickled. Answers go back as lines of JSON, since nothing from here can be trusted.
"""

import json
import os
import pickle
import random
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from controllers.errors import LabError, SetupError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Reject
from controllers.te.decisions import decide
from controllers.ted import TeDatabase
from controllers.topology import Topology
from mplslab.course.catalogue import MATERIAL
from mplslab.course.confinement import confine
from mplslab.course.limits import Limits
from mplslab.course.withholding import Withheld

_PUBLIC = ("controllers", "mplslab")
_LONGEST_TEXT = 500


@dataclass(frozen=True)
class Begin:
    """A new policy, on an empty network."""

    file: str
    topology: Topology


@dataclass(frozen=True)
class Place:
    """`gone` and `new` are the changes to the LSPs since the last question."""

    request: Request
    failed_links: frozenset[int]
    gone: list[str]
    new: list[Lsp]


def serve(questions: int, answers: int) -> None:
    packages = [Path(import_module(name).__path__[0]) for name in _PUBLIC]
    with os.fdopen(questions, "rb") as asked, os.fdopen(answers, "w") as answered:

        def answer(**fields: object) -> None:
            print(json.dumps(fields), file=answered, flush=True)

        limits: Limits = pickle.load(asked)
        try:
            answer(lacking=confine(limits, packages, MATERIAL))
        except SetupError as error:
            answer(error=str(error))
            return
        while True:
            question = pickle.load(asked)
            try:
                if isinstance(question, Withheld):
                    question.enforce()
                    answer()
                elif isinstance(question, Begin):
                    game = _Game(question)
                    answer()
                else:
                    answer(**game.place(question))
            except LabError as error:
                answer(error=str(error)[:_LONGEST_TEXT])


class _Game:
    def __init__(self, begin: Begin) -> None:
        self._policy = PolicySpec(begin.file, begin.file).create()
        # The checker keeps the time, and does not count what a busy machine takes.
        object.__setattr__(self._policy, "time_limit_s", None)
        self._ted = TeDatabase(begin.topology)
        self._random = random.Random(0)  # The checker's own seed would tell what is to come.

    def place(self, question: Place) -> dict[str, object]:
        ted = self._ted
        ted.failed_links = question.failed_links
        for name in question.gone:
            ted.discard(name)
        for lsp in question.new:
            ted.add(lsp)
        view = Network(ted, self._random)
        lsps = decide(self._policy, ted.topology, view, question.request)
        if isinstance(lsps, Reject):
            return {"reason": lsps.reason[:_LONGEST_TEXT]}
        return {"paths": [(lsp.name, [arc.index for arc in lsp.path]) for lsp in lsps]}
