"""A student's policy as the engine sees it: a stand-in that passes each question on."""

from collections.abc import Iterator
from contextlib import contextmanager

from controllers.errors import LabError, PolicyError, SetupError
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Accept, Decision, Policy, Reject
from controllers.topology import Path, Topology
from mplslab.course.answering import Begin, Place
from mplslab.course.bench import Bench
from mplslab.course.cell import Cell, open_cell
from mplslab.course.submission import Submission
from mplslab.course.withholding import Withheld


class Submitted(Policy):
    """It may not overbook, whatever the student's class says."""

    def __init__(self, cell: Cell, file: str, notes: list[str]) -> None:
        self.notes = notes
        self._cell, self._file = cell, file
        self._fault: LabError | None = None

    def begin(self, topology: Topology) -> None:
        """Have the student's class make a new policy, for a new run."""
        self._topology = topology
        self._told: dict[str, Lsp] = {}
        self._cell.ask(Begin(self._file, topology))

    def place(self, network: Network, request: Request) -> Decision:
        try:
            return self._decision(network, request)
        except LabError as error:
            self._fault = error
            raise

    @contextmanager
    def in_own_words(self) -> Iterator[None]:
        """The engine would blame this file for what went wrong in the student's."""
        self._fault = None
        try:
            yield
        except PolicyError as error:
            raise (self._fault or error) from None

    def _decision(self, network: Network, request: Request) -> Decision:
        arcs, held = self._topology.arcs, {lsp.name: lsp for lsp in network.lsps()}
        failed = frozenset(arc.link for arc in arcs[::2] if not network.is_up(arc))
        gone = [name for name in self._told if name not in held]
        new = [lsp for name, lsp in held.items() if self._told.get(name) is not lsp]
        self._told = held
        answer = self._cell.ask(Place(request, failed, gone, new))
        if not answer.paths:
            return Reject(answer.reason)
        if not all(0 <= index < len(arcs) for _, path in answer.paths for index in path):
            raise PolicyError("the policy chose a link that does not exist")
        *moves, (_, own) = ((name, Path(tuple(arcs[i] for i in on))) for name, on in answer.paths)
        return Accept(own, dict(moves))


@contextmanager
def submitted_policy(
    submission: Submission, bench: Bench, withheld: Withheld
) -> Iterator[Submitted]:
    modules, notes = submission.modules()
    with open_cell(modules, bench.limits) as cell:
        if cell.lacking:
            cannot = f"this machine cannot {', or '.join(cell.lacking)}"
            if not bench.unconfined:
                raise SetupError(
                    f"the submitted code was not run, because {cannot}. "
                    "If it is your own, or you trust it, add --unconfined"
                )
            notes.append(f"The code ran unconfined: {cannot}.")
        cell.ask(withheld)
        yield Submitted(cell, submission.exercise.answer, notes)
