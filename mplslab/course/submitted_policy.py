"""JOINED: Start the process of a submitted policy, talk to it, and hold it to its limits.

A student's policy as the engine sees it: a stand-in that passes each question on.
"""

import os
import pathlib
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

import psutil
from pydantic import BaseModel, ValidationError

from controllers.errors import LabError, PolicyError, SetupError
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Accept, Decision, Policy, Reject
from controllers.topology import Path, Topology
from mplslab.course.catalogue import MATERIAL
from mplslab.course.confinement import ResourceLimits
from mplslab.course.context import CheckContext
from mplslab.course.grades import NotJudgedError
from mplslab.course.policy_worker import NewRun, PlaceRequest, Restrictions, Withheld
from mplslab.course.submission import Submission
from testbed.sandbox import processor
from testbed.sandbox.commands import search_path

_HIDDEN = MATERIAL, pathlib.Path(__file__).parent
"""The solutions, and this package, whose checks have the reference answers and unseen inputs."""

_LOOK_EVERY_S = 0.1
_PATIENCE_S = 900.0
"""By the clock, however busy the machine is."""

_LONGEST_ANSWER = 1 << 20


class Answer(BaseModel, strict=True, extra="forbid"):
    error: str | None = None
    lacking: list[str] = []
    reason: str = ""
    paths: list[tuple[str, list[int]]] = []


class PolicyProcess:
    """`lacking` is what this machine could not do to confine the process."""

    def __init__(self, scratch: pathlib.Path, limits: ResourceLimits, stack: ExitStack) -> None:
        self._scratch, self._limits = scratch, limits
        self._fault: PolicyError | None = None
        self._start(stack)
        self._usage = psutil.Process(self._process.pid)
        self._give_up_at = time.monotonic() + _PATIENCE_S
        self._look_at = self._computed_s = self._answer_s = self._total_s = 0.0
        self._on_trial = False
        try:
            self.lacking = self.ask(Restrictions(limits, _HIDDEN)).lacking
        except PolicyError as error:
            raise SetupError(f"submitted code cannot be run here: {error}") from None
        self._computed_s, self._on_trial = sum(self._usage.cpu_times()[:2]), True

    def ask(self, question: object) -> Answer:
        """Raises `PolicyError`: for this question alone, or for all once the process is lost."""
        if self._fault:
            raise self._fault
        try:
            answer = self._exchange(pickle.dumps(question))
        except PolicyError as error:
            self._fault = error
            self._process.kill()
            raise
        if answer.error is None:
            return answer
        limit = f"(a submission may use {self._limits.memory_bytes >> 20} MiB of memory)"
        raise PolicyError(answer.error.replace("MemoryError: ", f"MemoryError {limit} ").strip())

    def _start(self, stack: ExitStack) -> None:
        (questions, self._asking), (self._hearing, answers) = os.pipe(), os.pipe()
        for ours in (self._asking, self._hearing):
            stack.callback(os.close, ours)
            os.set_blocking(ours, False)
        code = (
            f"import sys; sys.path[:] = {search_path()!r}; "
            f"from mplslab.course.policy_worker import serve; serve({questions}, {answers})"
        )
        environment = {
            **dict.fromkeys(("HOME", "TMPDIR"), str(self._scratch)),
            **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONUTF8"), "1"),
            **{name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ},
            **processor.settings(),
            "PYTHONHASHSEED": "0",  # Or the order of a set would change a mark from day to day.
        }
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-B", "-c", code],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self._scratch,
                env=environment,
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
        heard, self._answer_s = b"", 0.0
        while question or not heard.endswith(b"\n"):
            wait_s = max(0.0, self._look_at - time.monotonic())
            asking = [self._asking] if question else []
            readable, writable, _ = select.select([self._hearing], asking, [], wait_s)
            if readable:
                if not (more := os.read(self._hearing, 1 << 16)):
                    raise self._ended()
                if len(heard := heard + more) > _LONGEST_ANSWER:
                    raise PolicyError("the policy flooded the channel for its decisions")
            elif writable:
                try:
                    question = question[os.write(self._asking, question) :]
                except BrokenPipeError:
                    raise self._ended() from None
            if not wait_s or not (readable or writable):
                self._look(silent=not (readable or writable))
        try:
            return Answer.model_validate_json(heard)
        except ValidationError:
            raise PolicyError("the policy's process sent something that is no decision") from None

    def _look(self, silent: bool) -> None:
        limits, now = self._limits, time.monotonic()
        self._look_at = now + _LOOK_EVERY_S
        if now > self._give_up_at:
            raise NotJudgedError(f"the machine is too busy to run the policy in {_PATIENCE_S:g} s")
        if not self._on_trial:
            return
        try:
            computed_s = sum(self._usage.cpu_times()[:2])
            asleep = self._usage.status() in (psutil.STATUS_SLEEPING, psutil.STATUS_STOPPED)
        except psutil.NoSuchProcess:
            raise self._ended() from None
        used_s = computed_s - self._computed_s + _LOOK_EVERY_S * (silent and asleep)
        self._computed_s = computed_s
        self._answer_s += used_s
        self._total_s += used_s
        if self._answer_s > limits.answer_s:
            raise PolicyError(f"the policy gave no answer in {limits.answer_s:g} s")
        if self._total_s > limits.total_s:
            raise PolicyError(f"the policy took more than {limits.total_s:g} s in all")
        if len(list(self._scratch.iterdir())) > limits.files:
            raise PolicyError(f"the policy made more than {limits.files} files")

    def _ended(self) -> PolicyError:
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return PolicyError("the policy closed the channel for its decisions")
        how = f"by signal {-status}" if status < 0 else f"with status {status}"
        return PolicyError(f"the policy's process ended {how}, without an answer")


@contextmanager
def start_process(modules: Mapping[str, str], limits: ResourceLimits) -> Iterator[PolicyProcess]:
    """The process has a scratch folder, with copies of the `modules`."""
    with ExitStack() as stack:
        scratch = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mplslab-")))
        process = PolicyProcess(scratch, limits, stack)
        # Only now: Python would import one named like a library before it was confined.
        for name, text in modules.items():
            with (scratch / name).open("xb") as file:
                os.fchmod(file.fileno(), 0o644)
                file.write(text.encode(errors="replace"))
        yield process


class SubmittedPolicy(Policy):
    """It may not overbook, whatever the student's class says."""

    def __init__(self, process: PolicyProcess, file: str, notes: list[str]) -> None:
        self.notes = notes
        self._process, self._file = process, file
        self._fault: LabError | None = None

    def begin(self, topology: Topology) -> None:
        """Have the student's class make a new policy, for a new run."""
        self._topology = topology
        self._told: dict[str, Lsp] = {}
        self._process.ask(NewRun(self._file, topology))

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
        answer = self._process.ask(PlaceRequest(request, failed, gone, new))
        if not answer.paths:
            return Reject(answer.reason)
        if not all(0 <= index < len(arcs) for _, path in answer.paths for index in path):
            raise PolicyError("the policy chose a link that does not exist")
        *moves, (_, own) = ((name, Path(tuple(arcs[i] for i in on))) for name, on in answer.paths)
        return Accept(own, dict(moves))


@contextmanager
def submitted_policy(
    submission: Submission, context: CheckContext, withheld: Withheld
) -> Iterator[SubmittedPolicy]:
    modules, notes = submission.modules()
    with start_process(modules, context.limits) as process:
        if process.lacking:
            cannot = f"this machine cannot {', or '.join(process.lacking)}"
            if not context.unconfined:
                raise SetupError(
                    f"the submitted code was not run, because {cannot}. "
                    "If it is your own, or you trust it, add --unconfined"
                )
            notes.append(f"The code ran unconfined: {cannot}.")
        process.ask(withheld)
        yield SubmittedPolicy(process, submission.exercise.answer, notes)
