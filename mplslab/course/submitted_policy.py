"""The checker's side of a submitted policy, which runs in a confined process of its own.

`PolicyProcess` starts that process and enforces its limits. `SubmittedPolicy` is the policy that
the engine calls, and passes each request on to the process.
"""

import os
import pathlib
import pickle
import re
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import psutil
from pydantic import BaseModel, JsonValue, ValidationError

from controllers.errors import LabError, PolicyError, SetupError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Accept, Decision, Policy, Reject
from controllers.topology import Path, Topology
from mplslab.course.confinement import ResourceLimits, confined_environment, unconfined_notes
from mplslab.course.context import CheckContext
from mplslab.course.exercise import MATERIAL, Exercise
from mplslab.course.grades import LimitError, NotJudgedError
from mplslab.course.policy_worker import Call, NewRun, PlaceRequest, Withheld
from testbed.sandbox.commands import search_path

_CHECK_EVERY_S = 0.1
_WALL_CLOCK_LIMIT_S = 900.0
"""The limit for a whole check, however busy the machine is."""

_MAX_ANSWER_BYTES = 1 << 20


class Answer(BaseModel, strict=True, extra="forbid"):
    error: str | None = None
    missing: list[str] = []
    reason: str = ""
    paths: list[tuple[str, list[int]]] = []
    value: JsonValue = None


class PolicyProcess:
    """`missing` lists the restrictions that this machine could not apply to the process."""

    def __init__(
        self,
        scratch: pathlib.Path,
        limits: ResourceLimits,
        hidden: Sequence[pathlib.Path],
        stack: ExitStack,
    ) -> None:
        self._scratch, self._limits = scratch, limits
        self._error: PolicyError | None = None
        self._start(stack)
        self._usage = psutil.Process(self._process.pid)
        self._give_up_at = time.monotonic() + _WALL_CLOCK_LIMIT_S
        self._check_at = self._computed_s = self._answer_s = self._total_s = 0.0
        self._limits_apply = False
        try:
            self.missing = self.ask((limits, hidden)).missing
        except PolicyError as error:
            raise SetupError(f"submitted code cannot be run here: {error}") from None
        self._computed_s, self._limits_apply = sum(self._usage.cpu_times()[:2]), True

    def ask(self, question: object) -> Answer:
        """May raise `PolicyError`. Once the process is lost, every later question raises too."""
        if self._error:
            raise self._error
        try:
            answer = self._exchange(pickle.dumps(question))
        except PolicyError as error:
            self._error = error
            self._process.kill()
            raise
        if answer.error is None:
            return answer
        limit = f"(a submission may use {self._limits.memory_bytes >> 20} MiB of memory)"
        kind = (
            LimitError if re.search(r"\b(Memory|Recursion)Error\b", answer.error) else PolicyError
        )
        raise kind(answer.error.replace("MemoryError: ", f"MemoryError {limit} ").strip())

    def _start(self, stack: ExitStack) -> None:
        (questions, self._to_worker), (self._from_worker, answers) = os.pipe(), os.pipe()
        for ours in (self._to_worker, self._from_worker):
            stack.callback(os.close, ours)
            os.set_blocking(ours, False)
        code = (
            f"import sys; sys.path[:] = {search_path()!r}; "
            f"from mplslab.course.policy_worker import serve; serve({questions}, {answers})"
        )
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-B", "-c", code],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self._scratch,
                env=confined_environment(self._scratch),
                pass_fds=[questions, answers],
                start_new_session=True,
            )
        finally:
            os.close(questions)
            os.close(answers)
        stack.callback(self._end)

    def _end(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # Unconfined, it may have children.
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _exchange(self, question: bytes) -> Answer:
        received, self._answer_s = b"", 0.0
        while question or not received.endswith(b"\n"):
            wait_s = max(0.0, self._check_at - time.monotonic())
            writers = [self._to_worker] if question else []
            readable, writable, _ = select.select([self._from_worker], writers, [], wait_s)
            if readable:
                if not (more := os.read(self._from_worker, 1 << 16)):
                    raise self._exit_error()
                if len(received := received + more) > _MAX_ANSWER_BYTES:
                    raise PolicyError("the policy flooded the channel for its decisions")
            elif writable:
                try:
                    question = question[os.write(self._to_worker, question) :]
                except BrokenPipeError:
                    raise self._exit_error() from None
            if not wait_s or not (readable or writable):
                self._check_limits(silent=not (readable or writable))
        try:
            return Answer.model_validate_json(received)
        except ValidationError:
            raise PolicyError("the policy's process sent something that is no decision") from None

    def _check_limits(self, silent: bool) -> None:
        limits, now = self._limits, time.monotonic()
        self._check_at = now + _CHECK_EVERY_S
        if now > self._give_up_at:
            raise NotJudgedError(
                f"the machine is too busy to run the policy in {_WALL_CLOCK_LIMIT_S:g} s"
            )
        if not self._limits_apply:
            return
        try:
            computed_s = sum(self._usage.cpu_times()[:2])
            asleep = self._usage.status() in (psutil.STATUS_SLEEPING, psutil.STATUS_STOPPED)
        except psutil.NoSuchProcess:
            raise self._exit_error() from None
        used_s = computed_s - self._computed_s + _CHECK_EVERY_S * (silent and asleep)
        self._computed_s = computed_s
        self._answer_s += used_s
        self._total_s += used_s
        if self._answer_s > limits.answer_s:
            raise LimitError(f"the policy gave no answer in {limits.answer_s:g} s")
        if self._total_s > limits.total_s:
            raise LimitError(f"the policy took more than {limits.total_s:g} s in all")
        if len(list(self._scratch.iterdir())) > limits.files:
            raise PolicyError(f"the policy made more than {limits.files} files")

    def _exit_error(self) -> PolicyError:
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return LimitError("the policy closed the channel for its decisions")
        how = f"by signal {-status}" if status < 0 else f"with status {status}"
        return LimitError(f"the policy's process ended {how}, without an answer")


class SubmittedPolicy(Policy):
    """A proxy for the student's policy. It never overbooks, whatever the student's class says."""

    def __init__(self, process: PolicyProcess, file: str) -> None:
        self.topology: Topology | None = None
        self._process, self._file = process, file
        self._error: LabError | None = None

    def begin(self, topology: Topology) -> None:
        """Have the student's class make a new policy, for a new run."""
        self.topology = topology
        self._sent_lsps: dict[str, Lsp] = {}
        self._process.ask(NewRun(self._file, topology))

    def place(self, network: Network, request: Request) -> Decision:
        try:
            return self._decision(network, request)
        except LabError as error:
            self._error = error
            raise

    def call(self, function: str, arguments: Sequence[object]) -> JsonValue:
        """Call a function of the student's file."""
        return self._process.ask(Call(self._file, function, tuple(arguments))).value

    @contextmanager
    def original_errors(self) -> Iterator[None]:
        """Raise the student's own error, and not the engine's, which would name this file."""
        self._error = None
        try:
            yield
        except PolicyError as error:
            raise (self._error or error) from None

    def _decision(self, network: Network, request: Request) -> Decision:
        assert self.topology
        arcs, held = self.topology.arcs, {lsp.name: lsp for lsp in network.lsps()}
        failed = frozenset(arc.link for arc in arcs[::2] if not network.is_up(arc))
        removed = [name for name in self._sent_lsps if name not in held]
        added = [lsp for name, lsp in held.items() if self._sent_lsps.get(name) is not lsp]
        self._sent_lsps = held
        answer = self._process.ask(PlaceRequest(request, failed, removed, added))
        if not answer.paths:
            return Reject(answer.reason)
        if not all(0 <= index < len(arcs) for _, path in answer.paths for index in path):
            raise PolicyError("the policy chose a link that does not exist")
        *moves, (_, own) = ((name, Path(tuple(arcs[i] for i in on))) for name, on in answer.paths)
        return Accept(own, dict(moves))


@dataclass(frozen=True, kw_only=True)
class SubmittedSpec(PolicySpec):
    """Gives the engine a submitted policy, in place of the one that `source` names."""

    policy: SubmittedPolicy

    def create(self) -> Policy:
        return self.policy


def hidden_from_code(exercise: Exercise) -> list[pathlib.Path]:
    """The solutions and the checks. Submitted code must not read them even among the libraries."""
    return [each.resolve() for each in (MATERIAL, exercise.folder, pathlib.Path(__file__).parent)]


@contextmanager
def submitted_policy(
    exercise: Exercise, modules: Mapping[str, str], context: CheckContext, notes: list[str]
) -> Iterator[SubmittedPolicy]:
    """Start a process in a scratch folder that has copies of the submission's modules."""
    with ExitStack() as stack:
        scratch = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mplslab-")))
        process = PolicyProcess(scratch, context.limits, hidden_from_code(exercise), stack)
        # Only now, or a file named like a library would be imported before confinement.
        for name, text in modules.items():
            with (scratch / name).open("xb") as file:
                os.fchmod(file.fileno(), 0o644)
                file.write(text.encode(errors="replace"))
        notes += unconfined_notes(process.missing, context.unconfined)
        withhold = exercise.manifest.withhold
        process.ask(Withheld(withhold.instead, tuple(withhold.modules), withhold.searches))
        yield SubmittedPolicy(process, exercise.manifest.answer)
