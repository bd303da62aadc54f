"""`survey`: each link fails alone, and the policy repairs what it can."""

import math
from dataclasses import replace
from functools import partial

from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from experiments.run.busiest import Offers
from experiments.run.distance import Distance
from experiments.scenario.arrivals import arrivals
from experiments.scenario.model import Flow, LinkEvent, LspEvent, Scenario
from experiments.studies.optimum.cases import SETTLING_S, Case
from experiments.studies.optimum.outcomes import Absence, Failure, judge
from experiments.studies.simulate.trials import Simulator


def survey(case: Case, simulator: Simulator) -> tuple[list[Failure], list[Absence]]:
    """For each policy, the whole network and then the failures, the worst first."""
    steady = _steady(case.scenario)
    links = [None, *range(len(steady.topology.links))]
    # Link by link, so that the policies can share each failure's bounds.
    jobs = [(link, policy) for link in links for policy in steady.policies]
    verdicts = simulator.map("failing each link", partial(_fail, steady), jobs)
    found: dict[str, list[Failure]] = {policy.label: [] for policy in steady.policies}
    absences: dict[str, Absence] = {}
    for (link, policy), verdict in zip(jobs, verdicts, strict=True):
        if isinstance(verdict, str):
            when = "" if link is None else f"with link {link + 1} down, "
            absences.setdefault(policy.label, Absence(steady.name, policy.label, when + verdict))
        else:
            found[policy.label].append(_failure(case, policy, link, *verdict))
    whole = (rows for label, rows in found.items() if label not in absences)
    return [row for rows in whole for row in sorted(rows, key=_badness)], [*absences.values()]


def _steady(scenario: Scenario) -> Scenario:
    """The flows and LSPs of the busiest moment, all from the start, with no events."""
    at_s, flows = _busiest(scenario)
    lsps: dict[str, Request | None] = {lsp.name: lsp for lsp in scenario.lsps}
    for event in scenario.events:
        if isinstance(event, LspEvent) and event.at_s < at_s:
            lsps[event.name] = event.request
    end_s = 2 * SETTLING_S
    return replace(
        scenario,
        flows=tuple(replace(flow, start_s=0.0, stop_s=end_s) for flow in flows),
        lsps=tuple(filter(None, lsps.values())),
        streams=(),
        events=(),
        warm_up_s=SETTLING_S,  # So that only the moves after the failure count.
        duration_s=end_s,
        interval_s=end_s,
        document={},
    )


def _busiest(scenario: Scenario) -> tuple[float, list[Flow]]:
    offers, at_s = Offers(scenario.warm_up_s), 0.0

    def until(now: float) -> float:
        return max([at_s, *(flow.stop_s for flow, record in offers.stopping(now) if record)])

    for flow in arrivals(scenario):
        at_s = until(flow.start_s)
        offers.add(flow)
    if not (at_s := until(math.inf)):
        raise InputError(f"{scenario.name} requests no bandwidth, so no failure can cost it any")
    return at_s, [flow for flow in arrivals(scenario) if flow.start_s < at_s <= flow.stop_s]


def _fail(steady: Scenario, job: tuple[int | None, PolicySpec]) -> tuple[Distance, int] | str:
    link, policy = job
    if link is not None:
        event = LinkEvent(SETTLING_S, f"link {link + 1} fails", True, frozenset([link]))
        steady = replace(steady, events=(event,))
    return judge((steady, policy))


def _failure(
    case: Case, policy: PolicySpec, link: int | None, distance: Distance, moves: int
) -> Failure:
    topology = case.scenario.topology
    return Failure(
        **case.about,
        policy=policy.label,
        moves=moves,
        optimum=distance,
        link=None if link is None else link + 1,
        between=None if link is None else list(topology.links[link].between),
        parallel=None if link is None else topology.arcs[2 * link].number,
        lost_bps=distance.offered_bps - distance.cut_off_bps - distance.carried_bps,
        unserved=list(distance.workings.unserved),
    )


def _badness(row: Failure) -> tuple[bool, int, float]:
    return row.link is not None, row.optimum.carried_bps, -row.optimum.peak_percent
