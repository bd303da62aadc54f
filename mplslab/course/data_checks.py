"""Judge a submission by a check that an exercise states as data."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from controllers.te.protection import AT_EGRESS
from controllers.topology import Topology
from controllers.units import count, format_rate
from experiments.run.results import FlowResult, Run
from experiments.scenario.label_tables import PORTABLE_STACK
from experiments.scenario.reading.document import fold_key
from mplslab.course.grades import AnswerError, Criterion
from mplslab.course.manifest import (
    ANSWERS_YAML,
    AnswerCheck,
    Check,
    FlowCheck,
    LinkCheck,
    LogCheck,
    MessageCheck,
    ProbeCheck,
)
from mplslab.course.probes import Trace, stack_text
from mplslab.course.submission import CheckedSubmission

_Outcome = tuple[bool, str]
"""Whether one part of a check holds, and what was seen."""

_MOST_SHOWN = 4
_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?")


def judge(check: Check, submission: CheckedSubmission) -> Criterion:
    traces = [submission.probe(*each.ends, each.down) for each in check.probes]
    outcomes = list(map(_probe, check.probes, traces))
    if len(outcomes) > _MOST_SHOWN and all(holds for holds, _ in outcomes):
        routed = " along their routes, with labels" * all(each.path for each in check.probes)
        outcomes = [(True, f"all {len(outcomes)} probes arrived{routed}")]
    if check.needs_run:
        run = submission.run(check.events)
        for flows in check.flows:
            for flow in run.flows:
                if flows.name in (None, flow.name):
                    outcomes += _flow(flows, flow, run, submission.topology)
        outcomes += [_links(each, run) for each in check.links]
        outcomes += [_messages(each, run) for each in check.messages]
        outcomes += [_log(each, run) for each in check.log]
    outcomes += [_answer(each, submission) for each in check.answers]
    wrong = [seen for holds, seen in outcomes if not holds]
    seen = "; ".join(dict.fromkeys(wrong or [seen for _, seen in outcomes]))
    lost = (each for ways in traces for each in ways if not each.arrived)
    hint = next(filter(None, map(_hint_for_any_tables, lost)), check.hint)
    return Criterion(check.name, not wrong, seen, hint or None)


def _probe(check: ProbeCheck, traces: Sequence[Trace]) -> _Outcome:
    def follows(trace: Trace) -> bool:
        """With labels, and with or without penultimate-hop popping, unless `labels` says more."""
        if not (trace.arrived and check.path):
            return trace.arrived
        usual = all(trace.labels[:-1]) and max(map(len, trace.labels)) <= PORTABLE_STACK
        labelled = _matches(check.labels, trace.labels) if check.labels else usual
        return list(trace.routers) == check.path and labelled

    worst = min(traces, key=lambda trace: (trace.arrived, follows(trace)))
    if follows(worst) or not check.path:
        return follows(worst), str(worst)
    labels = f" with the labels {', '.join(check.labels)}" if check.labels else ""
    return False, f"expected an LSP along {'-'.join(check.path)}{labels}; {worst}"


def _matches(patterns: Sequence[str], stacks: Sequence[Sequence[int]]) -> bool:
    def fits(pattern: str, stack: Sequence[int]) -> bool:
        words = [] if pattern == "-" else pattern.split("/")
        pairs = zip(words, stack, strict=False)
        return len(words) == len(stack) and all(x == "any" or int(x) == y for x, y in pairs)

    return len(patterns) == len(stacks) and all(map(fits, patterns, stacks))


def _hint_for_any_tables(lost: Trace) -> str | None:
    """A hint for a mistake that any tables can have, which the exercise's own hint would miss."""
    crossings = list(zip(pairwise(lost.routers), lost.labels, strict=True))
    if len(set(crossings)) < len(crossings):
        return "It went in a circle until its TTL ran out. Which entry sends it back?"
    if crossings and not lost.labels[-1] and not lost.host:
        return (
            f"{lost.routers[-1]} got plain IP, and has no IP routes. "
            "Only the egress, or the router before it, may pop the last label."
        )
    return None


def _flow(check: FlowCheck, flow: FlowResult, run: Run, topology: Topology) -> Iterator[_Outcome]:
    name, is_up = flow.name, bool(flow.path and not flow.reason)
    paths = [each.path for each in flow.paths] or [flow.path or []]
    where = f"{name} ended on {' and '.join('-'.join(path) for path in paths)}"
    if not is_up:
        where = f"{name} {'was stopped' if flow.admitted else 'was refused'}: {flow.reason}"
    if check.admitted is not None:
        yield flow.admitted == check.admitted, where
    if check.preempted is not None:
        preempted = any(each.what == "preempted" and each.flow == name for each in run.events)
        yield preempted == check.preempted, f"{name} was {'not ' * (not preempted)}preempted"
    if check.path:
        yield is_up and paths == [check.path], where
    if check.avoid:
        yield is_up and not any(set(check.avoid) & set(path) for path in paths), where
    if check.exclude:
        colors = sorted(set(check.exclude) & _colors(flow, topology))
        crossed = f", and it or a backup has the colour {', '.join(colors)}" * bool(colors)
        yield is_up and not colors, where + crossed
    if check.labels:
        stacks = [hop.labels_out for hop in flow.hops if hop.link]
        carried = f"{where}, with {', '.join(map(stack_text, stacks))}" if is_up else where
        yield is_up and _matches(check.labels, stacks), carried
    if check.protection:
        yield _protection(check.protection, flow) if is_up else (False, where)
    if check.loss is not None:
        on = f" on {'-'.join(flow.path)}" if flow.path else ""
        lost = f"{name} lost {flow.sent - flow.received} of {flow.sent} packets{on}"
        holds = flow.loss_percent is not None and flow.loss_percent <= 100 * check.loss
        yield holds, f"{name} sent nothing" if flow.loss_percent is None else lost
    if check.delay is not None:
        # The median over the intervals, so that one stall of the machine does not change it.
        delays = [each.delay_ms for each in flow.series if each.delay_ms is not None]
        yield _at_most(check.delay, median(delays) if delays else None, f"{name}'s delay")
    if check.outage is not None:
        yield _at_most(check.outage, flow.outage_ms if flow.received else None, f"{name}'s outage")


def _at_most(limit_s: float, figure_ms: float | None, what: str) -> _Outcome:
    if figure_ms is None:
        return False, f"{what} could not be measured"
    return figure_ms <= 1000 * limit_s, f"{what} was {figure_ms:.1f} ms"


def _colors(flow: FlowResult, topology: Topology) -> set[str]:
    """The colours of the links that a flow's paths and its backups cross."""
    crossed = [(hop.router, hop.link) for hop in flow.hops]
    crossed += [hop for each in flow.paths for hop in zip(each.path, each.links, strict=False)]
    arcs = [arc for arc in topology.arcs if (arc.source, arc.link + 1) in crossed]
    for backup in [*(hop.bypass or [] for hop in flow.hops), *flow.standby_paths]:
        arcs += [arc for ends in pairwise(backup) for arc in topology.arcs_between(*ends)]
    return {color for arc in arcs for color in arc.colors}


def _protection(kind: str, flow: FlowResult) -> _Outcome:
    """No backup can avoid the egress, so the last link needs only a way round the link."""
    hops = [hop for hop in flow.hops if hop.link]
    for hop, target in zip(hops, (flow.path or [])[1:], strict=False):
        link, is_last = f"{hop.router}-{target}", hop is hops[-1]
        faults = [each for each in hop.shortfalls if each != AT_EGRESS]
        if faults:
            return False, f"{flow.name} at {link}: {'; '.join(faults)}"
        if not hop.protection:
            return False, f"{flow.name} has no backup for the link {link}"
        if kind == "node" and hop.protection != "node" and not is_last:
            return False, f"{flow.name} has no backup for the router {target}"
    return True, f"{flow.name} has {kind} protection on all of {'-'.join(flow.path or [])}"


def _links(check: LinkCheck, run: Run) -> _Outcome:
    over = []
    for link in run.links:
        if not check.between or set(check.between) == {link.source, link.destination}:
            name, capacity = f"{link.source}->{link.destination}", format_rate(link.capacity_bps)
            for limit, verb, bps in (
                (check.reserved, "was offered", link.reserved_bps),
                (check.load, "carried", link.load_bps),
            ):
                if limit is not None and bps > limit * link.capacity_bps:
                    over.append(f"{name} {verb} {format_rate(bps)}, and holds {capacity}")
    which = f"the link {'-'.join(check.between)}" if check.between else "every link"
    return not over, "; ".join(over) or f"{which} had room"


def _messages(check: MessageCheck, run: Run) -> _Outcome:
    found = [
        each
        for each in (run.signalling.messages if run.signalling else [])
        if each.kind == check.kind
        and check.lsp in (None, each.lsp)
        and check.source in (None, each.source)
        and check.destination in (None, each.destination)
    ]
    words = {"for": check.lsp, "from": check.source, "to": check.destination}
    which = "".join(f" {word} {name}" for word, name in words.items() if name)
    seen = f"the routers sent {count(len(found), f'{check.kind} message')}{which}"
    return check.allows(len(found)), seen


def _log(check: LogCheck, run: Run) -> _Outcome:
    found = sum(each.what == check.what and check.flow in (None, each.flow) for each in run.events)
    which = f" for {check.flow}" * bool(check.flow)
    return check.allows(found), f"the log has {count(found, f'`{check.what}` event')}{which}"


def _answer(check: AnswerCheck, submission: CheckedSubmission) -> _Outcome:
    """Each line is read by itself, so one typing error spoils no other answer."""
    try:
        lines = re.findall(r"(?m)^([^:#\n]+):(.*?)(?:\s#.*)?$", submission.text(ANSWERS_YAML))
    except AnswerError as error:
        return False, str(error)
    written = {fold_key(key): value.strip().strip("\"'") for key, value in lines}
    if not (given := written.get(fold_key(check.key))):
        return False, f"{ANSWERS_YAML} has no answer on a line `{check.key}:`"
    number = _number(given, check.unit)
    if check.right:
        numbers = [_number(each) for each in check.right if _NUMBER.fullmatch(each)]
        holds = _words(given) in map(_words, check.right) or any(number == x for x in numbers)
    else:
        assert check.least is not None and check.most is not None
        holds = check.least <= number <= check.most
    return holds, f"`{check.key}` is {given}"  # It must never tell the right answer.


def _words(text: str) -> str:
    """One spelling for `A-B`, `a -> b` and `[A, B]`."""
    return fold_key(re.sub(r"[],[>\N{RIGHTWARDS ARROW}]", " ", text))


def _number(text: str, unit: str | None = None) -> float:
    """The only number in a text. If `unit` is given, nothing else may follow the number."""
    found = list(_NUMBER.finditer(text))
    if len(found) != 1 or (unit and text[found[0].end() :].strip() not in ("", unit)):
        return math.nan
    return float(found[0][0].replace(",", "."))
