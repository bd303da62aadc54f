"""Find the faults in an exercise's network, tables and checks, before a student is graded."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from controllers.errors import InputError, unknown
from controllers.signalling.frr import frr_config
from experiments.scenario.label_tables import parse_tables
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document
from mplslab.course.exercise import CHECKS_PY, STARTER, VARIANTS_PY, Exercise
from mplslab.course.manifest import PROBE_KINDS, RUN_KINDS, Check
from mplslab.course.probes import Probe, require_path
from mplslab.course.scenario_answer import build_scenario, given_answer, items_at, list_place

_REPEATED_STUDENTS = 5


def validate(exercise: Exercise) -> None:
    """Raises `InputError`, with the file and the line of the first fault."""
    with exercise.naming_its_folder():
        if exercise.manifest.kind in PROBE_KINDS:
            _validate_probes(exercise)
        if exercise.manifest.kind in RUN_KINDS:
            _validate_runs(exercise)
    for name in filter(exercise.files.__contains__, CHECKS_PY):
        if not callable(getattr(exercise.module(name), "check", None)):
            raise InputError(f"{exercise.folder / name}: it needs a function `check(submission)`")


def validate_variants(exercise: Exercise) -> None:
    """Find the faults that only some students would meet."""
    for variant in exercise.with_each_choice():
        validate(variant)
    if VARIANTS_PY in exercise.files and not exercise.student:
        for student in map(str, range(_REPEATED_STUDENTS)):
            if Exercise(exercise.folder, student).files != Exercise(exercise.folder, student).files:
                raise InputError(
                    f"{exercise.folder / VARIANTS_PY}: it gave one student two different variants; "
                    "draw only from the `random` that `variant` gets"
                )


def _validate_probes(exercise: Exercise) -> None:
    topology, manifest = exercise.topology, exercise.manifest
    if manifest.editable.routers:
        name = STARTER + manifest.answer
        parse_tables(exercise.text(name), str(exercise.folder / name), topology)
        with _at(exercise.manifest_document, "editable", "routers"):
            _require("router", manifest.editable.routers, topology.routers)
    for document, index, check in _checks(exercise):
        for position, probe in enumerate(check.probes):
            with _at(document, "checks", index, "probes", position):
                require_path(topology, probe.path)
                Probe.of(topology, *probe.ends, probe.down)


def _validate_runs(exercise: Exercise) -> None:
    scenario, manifest = build_scenario(exercise), exercise.manifest
    for items in manifest.editable.lists():
        items_at(given_answer(exercise), list_place(exercise, items))
    if frr_config(scenario.policies[0]) and manifest.dataplane != "kernel":
        fault = "its scenario runs FRRouting, so it needs `dataplane: kernel`"
        raise exercise.manifest_document.error(("dataplane",), fault)
    for document, index, check in _checks(exercise):
        try:
            changed = build_scenario(exercise, None, check.events) if check.events else scenario
        except InputError as error:  # Its place is in the scenario, to which the events were added.
            fault = str(error).partition(": ")[2]
            raise document.error(("checks", index, "events"), fault) from None
        _validate_names(changed, check, document, index)


def _validate_names(scenario: Scenario, check: Check, document: Document, index: int) -> None:
    topology, flows = scenario.topology, [flow.name for flow in scenario.flows]
    for position, flow in enumerate(check.flows):
        with _at(document, "checks", index, "flows", position):
            _require("flow", [flow.name], flows)
            _require("router", flow.avoid or (), topology.routers)
            _require("colour", flow.exclude or (), topology.colors)
            require_path(topology, flow.path)
    for position, link in enumerate(check.links):
        with _at(document, "checks", index, "links", position):
            require_path(topology, link.between)
    for position, message in enumerate(check.messages):
        with _at(document, "checks", index, "messages", position):
            if scenario.policies[0].controls.signalling != "rsvp":
                raise InputError("`messages` needs a policy with `signalling: rsvp`")
            _require("LSP", [message.lsp], [*flows, *(lsp.name for lsp in scenario.lsps)])
            _require("router", [message.source, message.destination], topology.routers)
    for position, event in enumerate(check.log):
        with _at(document, "checks", index, "log", position):
            _require("flow", [event.flow], flows)


def _checks(exercise: Exercise) -> Iterator[tuple[Document, int, Check]]:
    for document, file in exercise.check_files:
        for index, check in enumerate(file.checks):
            yield document, index, check


@contextmanager
def _at(document: Document, *place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise document.error(place, str(error)) from None


def _require(kind: str, names: Sequence[str | None], known: Collection[str]) -> None:
    for name in names:
        if name is not None and name not in known:
            raise InputError(unknown(kind, name, known))
