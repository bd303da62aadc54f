"""JOINED: Keep from a submitted policy what would do the exercise for it.

This stops the short cut that a student would come upon. It is no defence, as confinement is.

The process in which a submitted policy runs. It is only ever asked for decisions.

Questions come pickled. Answers go back as lines of JSON, since nothing from here can be trusted.
"""

import json
import os
import pickle
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import MetaPathFinder
from pathlib import Path
from typing import NoReturn

from controllers.errors import LabError, SetupError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Reject
from controllers.te.decisions import decide
from controllers.ted import TeDatabase
from controllers.topology import Topology
from mplslab.course.confinement import ResourceLimits, confine


class WithheldError(Exception):
    """No `ImportError`, so that no library falls back on something else in silence."""


@dataclass(frozen=True)
class Withheld(MetaPathFinder):
    """`searches` are methods of `Network`. `instead` tells the student what to do."""

    instead: str
    modules: tuple[str, ...]
    searches: tuple[str, ...] = ()

    def enforce(self) -> None:
        """For the rest of this process."""
        sys.meta_path.insert(0, self)
        for name in self.searches:
            setattr(Network, name, self._refusal(f"network.{name}"))
        if self.searches:  # It searches too, but only to word a reason.
            setattr(Network, "why_no_path", lambda *_: "no path has room")  # noqa: B010

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self.modules:
            self._refusal(name)()

    def _refusal(self, what: str) -> Callable[..., NoReturn]:
        def refuse(*arguments: object, **options: object) -> NoReturn:
            raise WithheldError(f"`{what}` is withheld in this exercise: {self.instead}")

        return refuse


_PUBLIC = ("controllers", "mplslab")
_LONGEST_TEXT = 500


@dataclass(frozen=True)
class Restrictions:
    """The first message: what the process may use, and the folders that it must not read."""

    limits: ResourceLimits
    hidden: tuple[Path, ...]


@dataclass(frozen=True)
class NewRun:
    """A new policy, on an empty network."""

    file: str
    topology: Topology


@dataclass(frozen=True)
class PlaceRequest:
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

        restrictions: Restrictions = pickle.load(asked)
        try:
            answer(lacking=confine(restrictions.limits, packages, restrictions.hidden))
        except SetupError as error:
            answer(error=str(error))
            return
        while True:
            question = pickle.load(asked)
            try:
                if isinstance(question, Withheld):
                    question.enforce()
                    answer()
                elif isinstance(question, NewRun):
                    game = _PolicyRun(question)
                    answer()
                else:
                    answer(**game.place(question))
            except LabError as error:
                answer(error=str(error)[:_LONGEST_TEXT])


class _PolicyRun:
    def __init__(self, begin: NewRun) -> None:
        self._policy = PolicySpec(begin.file, begin.file).create()
        # The checker keeps the time, and does not count what a busy machine takes.
        object.__setattr__(self._policy, "time_limit_s", None)
        self._ted = TeDatabase(begin.topology)
        self._random = random.Random(0)  # The checker's own seed would tell what is to come.

    def place(self, question: PlaceRequest) -> dict[str, object]:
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
