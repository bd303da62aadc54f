"""A student's answer, as the checks of an exercise see it. `mplslab.exercise` exports it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from controllers.errors import InputError, LabError, SetupError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.network import Network, topology_of
from controllers.policy import Accept, Reject
from controllers.signalling.frr import frr_config
from controllers.tables import Entry
from controllers.te.decisions import decide
from controllers.topology import Topology
from experiments.run.results import Run
from experiments.run.runner import simulate
from experiments.scenario.label_tables import parse_tables
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document
from experiments.scenario.reading.fields import Section, one_of, parse
from experiments.scenario.reading.python_values import python_document
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import play
from mplslab.course.context import CheckContext
from mplslab.course.exercise import STARTER, Exercise
from mplslab.course.grades import AnswerError, Criterion, Findings, NotJudgedError, students_fault
from mplslab.course.manifest import PROBE_KINDS, RUN_KINDS, Kind
from mplslab.course.probes import Probe, Trace, probe_tables, trace_of
from mplslab.course.scenario_answer import build_scenario, merged_answer
from mplslab.course.student_folder import StudentFolder
from mplslab.course.submitted_policy import (
    SubmittedPolicy,
    SubmittedSpec,
    hidden_from_code,
    submitted_policy,
)


class Submission:
    """What `check(submission)` gets. Submitted code that its methods run is always confined."""

    def __init__(self, path: Path, exercise: Exercise, context: CheckContext) -> None:
        self.lead_percent: float | None = None
        """A contest sets this, to rank the entries."""
        self._folder, self._exercise, self._context = StudentFolder(path), exercise, context
        self._manifest = exercise.manifest
        self._notes: list[str] = []
        self._traces: dict[Probe, list[Trace]] = {}
        self._runs: dict[str, Run] = {}
        self._used_seed = self._used_simulator = False
        self._place_error: LabError | None = None
        self._stack = ExitStack()

    @property
    def seed(self) -> int:
        """The seed for random inputs. A class shares it, and submitted code is not told it."""
        self._used_seed = True
        return self._context.seed

    def given(self, name: str) -> Path:
        """The checker's own copy of a file in `starter/` or `hidden/`, in this variant."""
        return self._exercise.given(name)

    def note(self, text: str) -> None:
        """Add a remark to the grade."""
        self._add_notes([str(text)])

    def text(self, file: str | None = None) -> str:
        """A file of the student's folder, by default the answer. It gives no Python code."""
        if (name := file or self._manifest.answer).endswith(".py"):
            raise InputError(f"{name} may only run confined: use `call`, `place` or `run`")
        with students_fault():
            return self._folder.text(name)

    def values(self, defaults: Mapping[str, object], file: str | None = None) -> dict[str, Any]:
        """The keys of a student's YAML file, each with the type of its default.

        A list in place of a default gives the words to choose from, and that key is required.
        """
        fields: dict[str, Any] = {}
        for number, (key, default) in enumerate(defaults.items()):
            if isinstance(default, list):
                fields[f"key{number}"] = Annotated[str, one_of(key, default)], Field(alias=key)
            else:
                fields[f"key{number}"] = type(default), Field(default, alias=key)
        section = create_model("Values", __base__=Section, **fields)
        with students_fault():
            return parse(self._document(file), section).model_dump(by_alias=True)

    def error(self, key: str, message: str, file: str | None = None) -> InputError:
        """The error to raise for a value that is not allowed. It names the student's line."""
        return AnswerError(str(self._document(file).error((key,), message)))

    def probe(
        self, source: str, destination: str, down: Sequence[str] | None = None
    ) -> list[Trace]:
        """Send a probe between two routers' hosts, while the link between `down` has failed.

        There is one trace, or more if the tables divide the traffic.
        """
        self._require("probe", PROBE_KINDS)
        probe = Probe.of(self._exercise.topology, source, destination, down)
        if probe not in self._traces:
            stated = [each for check in self._exercise.checks for each in check.probes]
            wanted = [Probe.of(self._exercise.topology, *x.ends, x.down) for x in stated]
            # One network serves them all, since building it takes the most time.
            probes = [each for each in dict.fromkeys([*wanted, probe]) if each not in self._traces]
            self._traces |= zip(probes, self._send(probes), strict=True)
        return self._traces[probe]

    def run(self, events: Sequence[Mapping[str, object]] = ()) -> Run:
        """Run the scenario with the student's answer, and with these events added to it.

        The result has the fields of a run in result.json. A submitted policy is always simulated.
        """
        self._require("run", RUN_KINDS)
        added = python_document("events", list(events)).data
        if (key := json.dumps(added)) not in self._runs:
            self._runs[key] = self._make_run(added)
        return self._runs[key]

    def simulate(self, seed: int) -> Trial:
        """Play the scenario's requests with no packets. The result is a run of simulation.json."""
        self._require("simulate", RUN_KINDS)
        self._used_simulator = True
        scenario = replace(self._scenario(), seed=seed)
        with self._playing(scenario) as policy:
            return play(scenario, policy)

    def place(self, network: Network, request: Request) -> Accept | Reject:
        """Ask the submitted policy for one decision. An error or a wrong path is a `PolicyError`.

        The student's class makes a new policy whenever the network has another topology.
        """
        self._require("place", ("policy",))
        try:
            policy, topology = self._policy, topology_of(network)
            if policy.topology is not topology:
                policy.begin(topology)
            with policy.original_errors():
                lsps = decide(policy, topology, network, request)
        except (AnswerError, SetupError, NotJudgedError) as error:
            self._place_error = error
            raise
        if isinstance(lsps, Reject):
            return lsps
        return Accept(lsps[-1].path, {lsp.name: lsp.path for lsp in lsps[:-1]})

    def call(self, function: str, *arguments: object) -> Any:
        """Call a function in the student's Python file. It must return what JSON can hold."""
        self._require("call", ("policy", "other"))
        return self._policy.call(function, arguments)

    def _add_notes(self, notes: Sequence[str]) -> None:
        self._notes += [note for note in notes if note not in self._notes]

    def _require(self, method: str, kinds: Sequence[Kind]) -> None:
        if self._manifest.kind not in kinds:
            raise InputError(f"`{method}` is for exercises of the kind {' or '.join(kinds)}")

    def _document(self, file: str | None) -> Document:
        with students_fault():
            return self._folder.document(file or self._manifest.answer)

    def _modules(self) -> dict[str, str]:
        with students_fault():
            modules, notes = self._folder.modules(self._manifest.answer)
        self._add_notes(notes)
        return modules

    @cached_property
    def _policy(self) -> SubmittedPolicy:
        starting = submitted_policy(self._exercise, self._modules(), self._context, self._notes)
        return self._stack.enter_context(starting)

    def _send(self, probes: Sequence[Probe]) -> list[list[Trace]]:
        exercise, context = self._exercise, self._context
        if self._manifest.kind == "tables":
            self._used_simulator = context.options.simulated
            return probe_tables(context, exercise.topology, self._entries(), probes)
        if context.options.simulated:
            raise SetupError(
                "a controller needs real switches, so check it with sudo and without --dataplane "
                "sim"
            )
        from mplslab.course.submitted_app import probe_application  # Linux only.

        results, notes = probe_application(
            context.on("openflow"),
            exercise.topology,
            self._modules(),
            self._manifest.answer,
            probes,
            hidden_from_code(exercise),
        )
        self._add_notes(notes)
        return [[trace] for trace in map(trace_of, probes, results)]

    def _entries(self) -> list[Entry]:
        """The student's entries. Routers that are not editable keep those of the starter."""
        topology, file = self._exercise.topology, self._manifest.answer
        with students_fault():
            theirs = parse_tables(self._folder.text(file), file, topology)
        if not (editable := self._manifest.editable.routers):
            return theirs
        given = parse_tables(self._exercise.text(STARTER + file), file, topology)
        entries = [each for each in theirs if each.router in editable]
        entries += [each for each in given if each.router not in editable]
        if {each.key: each for each in entries} != {each.key: each for each in theirs}:
            self.note(
                f"Only the entries of {', '.join(editable)} counted; "
                "your other changes were ignored."
            )
        return entries

    def _scenario(self, events: Sequence[object] = (), policies: Sequence[str] = ()) -> Scenario:
        if self._manifest.kind == "policy":
            return build_scenario(self._exercise, None, events)
        with students_fault():
            answer, notes = merged_answer(self._exercise, self._document(None))
            scenario = build_scenario(self._exercise, answer)
        self._add_notes(notes)
        if events or policies:  # These come from the exercise, so an error is not the student's.
            return build_scenario(self._exercise, answer, events, policies)
        return scenario

    def _make_run(self, events: Sequence[object]) -> Run:
        scenario = self._scenario(events)
        by_frr = frr_config(scenario.policies[0]) is not None
        if self._manifest.kind == "scenario" and not self._context.options.simulated:
            if by_frr:
                from testbed.sandbox.machine import require_frr  # Linux only.

                require_frr()
            return self._context.runner().run(scenario, scenario.policies[0])
        self._used_simulator = True
        if by_frr:
            self.note(
                "The simulator has no FRRouting, so `ecmp` found the same paths in its place."
            )
            scenario = self._scenario(events, ["ecmp"])
        with self._playing(scenario) as policy:
            return simulate(scenario, policy)

    @contextmanager
    def _playing(self, scenario: Scenario) -> Iterator[PolicySpec]:
        """The scenario's first policy, or the submitted one with that policy's engine options."""
        first = scenario.policies[0]
        if self._manifest.kind != "policy":
            yield first
            return
        self._policy.begin(scenario.topology)
        with self._policy.original_errors():
            yield SubmittedSpec(first.label, "cspf", controls=first.controls, policy=self._policy)


class CheckedSubmission(Submission):
    """A submission with what only the grader needs."""

    @property
    def runs(self) -> list[Run]:
        return list(self._runs.values())

    @cached_property
    def topology(self) -> Topology:
        """The network of the exercise's own scenario."""
        return build_scenario(self._exercise).topology

    def findings(self, criteria: list[Criterion]) -> Findings:
        seed = self._context.seed if self._used_seed else None
        return Findings(criteria, self._notes, seed, self.lead_percent, self._used_simulator)

    def close(self) -> None:
        self._stack.close()
        if self._place_error:  # If a check's own policy called `place`, the engine has wrapped it.
            raise self._place_error
