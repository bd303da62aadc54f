"""The confined process in which a submitted policy runs. It only answers requests for decisions.

Questions arrive pickled. Answers go back as lines of JSON, because the checker must not unpickle
anything from this process.
"""

import json
import os
import pickle
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from controllers.errors import LabError, PolicyError, SetupError
from controllers.loading.spec import PolicySpec, with_location
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Reject
from controllers.te.decisions import decide
from controllers.ted import TeDatabase
from controllers.topology import Topology
from mplslab.course.confinement import confine

SEARCHES = ("shortest_path", "shortest_paths", "cheapest_path", "widest_path", "graph")
_READABLE_PACKAGES = ("controllers", "mplslab")
_LONGEST_TEXT = 500


class WithheldError(Exception):
    """Not an `ImportError`, so that no library catches it and silently uses something else."""


@dataclass(frozen=True)
class Withheld(MetaPathFinder):
    """The modules, and the search methods of `Network`, that would do the exercise for a student.

    `instead` tells the student what to do. This only stops an obvious short cut, and a determined
    student can get past it; security comes from `confinement`.
    """

    instead: str
    modules: tuple[str, ...]
    searches: bool

    def enforce(self) -> None:
        """Withhold them for the rest of this process's life."""
        sys.meta_path.insert(0, self)
        if self.searches:
            for name in SEARCHES:
                setattr(Network, name, self._refusal(f"network.{name}"))
            # `why_no_path` searches too, but only to explain a refusal.
            setattr(Network, "why_no_path", lambda *_: "no path has room")  # noqa: B010

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self.modules:
            self._refusal(name)()

    def _refusal(self, what: str) -> Callable[..., NoReturn]:
        def refuse(*arguments: object, **options: object) -> NoReturn:
            raise WithheldError(f"`{what}` is withheld in this exercise: {self.instead}")

        return refuse


@dataclass(frozen=True)
class NewRun:
    """The message to create a new policy, on an empty network."""

    file: str
    topology: Topology


@dataclass(frozen=True)
class PlaceRequest:
    """The message to decide on a request, with the changes to the LSPs since the last one."""

    request: Request
    failed_links: frozenset[int]
    removed: list[str]
    added: list[Lsp]


@dataclass(frozen=True)
class Call:
    """The message to call a function of the submitted file."""

    file: str
    function: str
    arguments: tuple[object, ...]

    def result(self) -> object:
        """What the function returns, which must be data that JSON can hold."""
        try:
            if (function := getattr(_imported(self.file), self.function, None)) is None:
                raise NameError(f"there is no function `{self.function}`")
            return json.loads(json.dumps(function(*self.arguments), allow_nan=False))
        except (Exception, SystemExit) as error:
            raise PolicyError(with_location(error, self.file)) from None


@cache
def _imported(file: str) -> ModuleType:
    sys.path.append(".")
    module = sys.modules["submitted"] = ModuleType("submitted")
    exec(compile(Path(file).read_bytes(), file, "exec"), vars(module))
    return module


def serve(questions: int, answers: int) -> None:
    packages = [Path(import_module(name).__path__[0]) for name in _READABLE_PACKAGES]
    with os.fdopen(questions, "rb") as asked, os.fdopen(answers, "w") as answered:

        def answer(**fields: object) -> None:
            print(json.dumps(fields), file=answered, flush=True)

        limits, hidden = pickle.load(asked)  # The first question is how to confine itself.
        try:
            answer(missing=confine(limits, packages, hidden))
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
                    run = _PolicyRun(question)
                    answer()
                elif isinstance(question, Call):
                    answer(value=question.result())
                else:
                    answer(**run.place(question))
            except LabError as error:
                answer(error=str(error)[:_LONGEST_TEXT])


class _PolicyRun:
    def __init__(self, question: NewRun) -> None:
        self._policy = PolicySpec(question.file, question.file).create()
        # The checker has its own time limit, which allows for a busy machine.
        object.__setattr__(self._policy, "time_limit_s", None)
        self._ted = TeDatabase(question.topology)
        self._random = random.Random(0)  # The checker's seed would reveal the coming requests.

    def place(self, question: PlaceRequest) -> dict[str, object]:
        ted = self._ted
        ted.failed_links = question.failed_links
        for name in question.removed:
            ted.discard(name)
        for lsp in question.added:
            ted.add(lsp)
        view = Network(ted, self._random)
        lsps = decide(self._policy, ted.topology, view, question.request)
        if isinstance(lsps, Reject):
            return {"reason": lsps.reason[:_LONGEST_TEXT]}
        return {"paths": [(lsp.name, [arc.index for arc in lsp.path]) for lsp in lsps]}
