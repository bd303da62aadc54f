"""Check the exercises with a scenario, by the loss and the delay of its flows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from controllers.units import format_rate
from experiments.run.results import FlowResult, Run
from experiments.run.runner import simulate
from experiments.scenario.flows import FlowSection
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document, Place, fold_key, read_document
from experiments.scenario.reading.fields import FieldError, validated
from experiments.scenario.scenario_file import parse_scenario
from mplslab.course.context import ATTEMPTS, CheckContext
from mplslab.course.grades import Criterion, Findings, NotJudgedError, criterion
from mplslab.course.submission import Submission
from testbed.delivery import DOUBT

MOST_LOSS_PERCENT = 1.0
MOST_DELAY_MS = 40.0

Judge = Callable[[Run], list[Criterion]]


def congestion(submission: Submission, context: CheckContext) -> Findings:
    return _check(submission, context, ["path"], _judge_congestion)


def classes(submission: Submission, context: CheckContext) -> Findings:
    return _check(submission, context, ["class", "priority", "hold_priority"], _judge_classes)


def _judge_congestion(run: Run) -> list[Criterion]:
    over = [
        f"{link.source}->{link.destination} was offered {format_rate(link.reserved_bps)}, "
        f"and holds {format_rate(link.capacity_bps)}"
        for link in run.links
        if link.reserved_bps > link.capacity_bps
    ]
    sums = "Add up the rates on each link, and count the flows that start in mid-network too."
    shared = "Some link on that path is offered more than it holds. Which flows share it?"
    return [
        criterion("capacity", not over, "; ".join(over) or "every link had room", sums),
        criterion(
            "loss",
            all(map(_delivered, run.flows)),
            "; ".join(map(_loss, [f for f in run.flows if not _delivered(f)] or run.flows)),
            shared,
        ),
    ]


def _judge_classes(run: Run) -> list[Criterion]:
    voice, video, backup = (_flow(run, name) for name in ("voice", "video", "backup"))
    queue = "A priority reserves bandwidth, but packets wait by class. Who shares its queue?"
    delay_ms = _median_delay_ms(voice)
    delay = "no delay could be measured" if delay_ms is None else f"its delay was {delay_ms:.1f} ms"
    moved = [e for e in run.events if e.what == "preempted" and e.flow == voice.name]
    return [
        criterion(
            "video admitted",
            video.admitted,
            _where(video),
            "A class takes no bandwidth from anyone. To preempt, it needs a better `priority` "
            "than the LSP that is to give way, and 0 is the best.",
        ),
        criterion(
            "only backup moves",
            not moved and backup.path == ["A", "B", "C"],
            f"{'voice was preempted; ' * bool(moved)}{_where(voice)}; {_where(backup)}",
            "Video must preempt backup alone, even if voice would get its path back. "
            "Of equal priorities, the oldest LSP goes first.",
        ),
        criterion(
            "voice quality",
            _delivered(voice) and delay_ms is not None and delay_ms <= MOST_DELAY_MS,
            f"{_loss(voice)}, and {delay}",
            queue,
        ),
        criterion(
            "video quality",
            _delivered(video),
            _loss(video),
            queue if video.admitted else "It must be admitted first.",
        ),
    ]


def _flow(run: Run, name: str) -> FlowResult:
    return next(flow for flow in run.flows if flow.name == name)


def _delivered(flow: FlowResult) -> bool:
    return flow.loss_percent is not None and flow.loss_percent <= MOST_LOSS_PERCENT


def _median_delay_ms(flow: FlowResult) -> float | None:
    """The median over the intervals, so that one stall of the machine does not change it."""
    delays = [sample.delay_ms for sample in flow.series if sample.delay_ms is not None]
    return median(delays) if delays else None


def _loss(flow: FlowResult) -> str:
    if flow.loss_percent is None:
        return f"{flow.name} sent nothing"
    on = f" on {'-'.join(flow.path)}" if flow.path else ""
    return f"{flow.name} lost {flow.sent - flow.received} of {flow.sent} packets{on}"


def _where(flow: FlowResult) -> str:
    if flow.path and not flow.reason:
        return f"{flow.name} ended on {'-'.join(flow.path)}"
    return f"{flow.name} {'was stopped' if flow.admitted else 'was refused'}: {flow.reason}"


def _check(
    submission: Submission, context: CheckContext, keys: Sequence[str], judge: Judge
) -> Findings:
    """A busy machine loses packets too, so a failure counts only if the fluid model expects it."""
    scenario, notes = _own_scenario(submission, keys)
    policy = scenario.policies[0]
    expected = [each.passed for each in judge(simulate(scenario, policy))]
    for _ in range(ATTEMPTS):
        run = context.runner().run(scenario, policy)
        criteria = judge(run)
        passed = [each.passed for each in criteria]
        if run.trusted and (passed == expected or all(passed)):
            return Findings(criteria, notes)
    if not all(expected) and not all(passed):
        busy = "The machine disturbed the run. The answer fails in simulation too, but its score"
        return Findings(criteria, notes + [f"{busy} may be off."] * (not run.trusted))
    doubts = [warning.rstrip(".") for warning in run.warnings if warning.startswith(DOUBT)]
    why = doubts or [each.seen for each in criteria if not each.passed]
    raise NotJudgedError(
        f"the machine disturbed {ATTEMPTS} runs in a row ({'; '.join(why)}). Check again when "
        "it is less busy, or with --dataplane kernel --virtual-time"
    )


def _own_scenario(submission: Submission, keys: Sequence[str]) -> tuple[Scenario, list[str]]:
    """The checker's scenario, with only the `keys` of each flow from the student's.

    The student's file is never loaded as a scenario: it could name a policy file, which would run.
    """
    given = read_document(submission.exercise.given(submission.exercise.answer))
    theirs = submission.document()
    written = _flows_by_name(theirs)
    lines: dict[Place, int] = {}
    flows = []
    for index, flow in enumerate(given.data["flows"]):
        if flow["name"] in written:
            lines["flows", index], answer = written[flow["name"]]
            flow = _without(flow, keys) | {key: answer[key] for key in keys if key in answer}
        flows.append(flow)
    data = given.data | {"flows": flows}
    scenario = parse_scenario(replace(given, path=theirs.path, data=data, lines=lines))
    if _folded(theirs.data) | {"flows": [flow for _, flow in written.values()]} == data:
        return scenario, []
    taken = ", ".join(f"`{key}`" for key in keys)
    return scenario, [f"Only each given flow's {taken} counted; your other changes were ignored."]


def _flows_by_name(document: Document) -> dict[str, tuple[int, dict[str, Any]]]:
    """The line number and the keys of each flow."""
    if not isinstance(flows := _folded(document.data).get("flows"), list):
        raise document.error(("flows",), "`flows` must be the list of flows")
    found = {}
    for position, flow in enumerate(flows):
        try:
            name = validated(FlowSection, flow).name
        except FieldError as error:
            raise document.error(("flows", position, *error.place), str(error)) from None
        if name in found:
            raise document.error(("flows", position), f"the flow name {name!r} is repeated")
        found[name] = document.lines.get(("flows", position), 1), _folded(flow)
    return found


def _folded(mapping: Mapping[str, Any]) -> dict[str, Any]:
    return {fold_key(key): value for key, value in mapping.items()}


def _without(flow: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in flow.items() if key not in keys}
