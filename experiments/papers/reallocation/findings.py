"""The paper's claims and figures, from the runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from experiments.confidence import Mean, mean_of
from experiments.papers.common.claims import Claim, Topic, Values, always_zero, higher, lower, near
from experiments.papers.reallocation.runs import (
    ALGORITHMS,
    FIXED,
    REROUTING,
    ReallocationRun,
    ReallocationRuns,
)
from experiments.report.figures import Panel, Plot, Table, over_time, share_of_requests
from experiments.report.wording import number, with_margin
from experiments.run.admission_results import AgentWork, percent, sent

PAPER = "reallocation"

Read = Callable[[ReallocationRun], float | None]


def _work(run: ReallocationRun) -> dict[str, AgentWork]:
    return run.trial.admission.agents or {}


def _rejected(run: ReallocationRun) -> float | None:
    return run.trial.admission.rejection_percent


def _rejected_at(router: str, run: ReallocationRun) -> float | None:
    return percent(_work(run)[router].rejected, _work(run)[router].requests)


def _sent(key: str, run: ReallocationRun) -> int | None:
    return sent(key, run.trial.admission)


def _most_messages(run: ReallocationRun) -> int:
    return max(work.messages for work in _work(run).values())


def _fewest_messages(run: ReallocationRun) -> int:
    return min(work.messages for work in _work(run).values())


_messages = partial(_sent, "messages")
_CASES = {REROUTING: "with rerouting", "alp": "without rerouting"}
_TABLE_I: dict[str, tuple[Read, dict[str, int]]] = {
    "in all": (_messages, {REROUTING: 1858, "alp": 3814}),
    "from the busiest router": (_most_messages, {REROUTING: 274, "alp": 758}),
    "from the quietest router": (_fewest_messages, {REROUTING: 23, "alp": 3}),
}


def _each(results: ReallocationRuns, experiment: str, policy: str, read: Read) -> Values:
    return [read(run) for run in results[experiment, policy]]


def judge_claims(results: ReallocationRuns) -> list[Claim]:
    first, second = partial(_each, results, "first"), partial(_each, results, "second")
    one, two = Topic(PAPER, "FBO, FNO and ALP"), Topic(PAPER, "Rerouting")
    unknown = (
        "A count of messages follows from the links, the loads, the trigger and the step, and the "
        "paper gives none of them."
    )
    moved = number(mean_of(second(REROUTING, lambda run: run.rerouted)).mean)
    few = f"A run ends with only {moved} paths rerouted, on average."
    found = [
        one.claim(
            "ALP rejects less than paths of fixed size",
            lower(first("alp", _rejected), first(FIXED, _rejected)),
        )
    ]
    for other in ("fbo", "fno"):
        found += [
            one.claim(
                f"ALP rejects less than {other.upper()} (Figure 7)",
                lower(first("alp", _rejected), first(other, _rejected)),
            ),
            one.claim(
                f"ALP sends more messages than {other.upper()}",
                higher(first("alp", _messages), first(other, _messages), ""),
            ),
        ]
    found += [
        one.claim(
            "Coordination messages when nothing is congested",
            always_zero(_each(results, "light", REROUTING, _messages)),
            "A path can be full by chance, even when it is offered a quarter of its size.",
        ),
        two.claim(
            "ALP rejects less with rerouting (Figure 8)",
            lower(second(REROUTING, _rejected), second("alp", _rejected)),
            few,
        ),
        two.claim(
            "ALP sends fewer messages with rerouting (Table I)",
            lower(second(REROUTING, _messages), second("alp", _messages), ""),
            few,
        ),
    ]
    found += [
        two.claim(
            f"Messages {whose}, {_CASES[policy]} (Table I)",
            near(figure, second(policy, read), ""),
            unknown,
        )
        for whose, (read, figures) in _TABLE_I.items()
        for policy, figure in figures.items()
    ]
    return [
        *found,
        two.claim(
            "Paths that are rerouted by the end: 4 to 7, taken as 5.5",
            near(5.5, second(REROUTING, lambda run: run.rerouted), ""),
            "A path can move only if another route has room for all of it, and no route avoids an "
            "edge router's one link. The paper gives neither its links nor its loads.",
        ),
        two.claim(
            "Reroutes in the first half of the hour",
            always_zero(second(REROUTING, lambda run: run.moves_in_first_half)),
            "Here a link can fill as soon as the loads first change, after 20 minutes.",
        ),
    ]


def make_figures(
    results: ReallocationRuns, edge_routers: list[str], triggers: tuple[str, ...]
) -> list[Plot | Table]:
    def mean(experiment: str, policy: str, read: Read) -> Mean:
        return mean_of(_each(results, experiment, policy, read))

    def panels(experiment: str, names: dict[str, str]) -> list[Panel]:
        by_origin = {
            name: [mean(experiment, policy, partial(_rejected_at, each)) for each in edge_routers]
            for policy, name in names.items()
        }
        runs = {
            name: [run.trial.admission for run in results[experiment, policy]]
            for policy, name in names.items()
        }
        in_time = over_time("Rejected, over time", "%", share_of_requests("rejected"), runs)
        return [
            replace(in_time, warm_up_s=0),
            Panel("Rejected, by origin", "%", "Edge router", edge_routers, by_origin),
        ]

    def table(key: str, title: str, experiment: str, names: dict[str, str], note: str) -> Table:
        reads: dict[str, Read] = {
            "Rejected (%)": _rejected,
            **{f"Messages {whose}": read for whose, (read, _) in _TABLE_I.items()},
            "Refreshes": partial(_sent, "refreshes"),
            "Retries": partial(_sent, "retries"),
        }
        rows = [
            [name, *(with_margin(mean(experiment, policy, read)) for read in reads.values())]
            for policy, name in names.items()
        ]
        return Table(f"{PAPER}-{key}", title, ["Case", *reads], rows, note)

    algorithms = {name: name.upper() for name in ALGORITHMS} | {FIXED: "fixed sizes"}
    others = {each: f"without, and the {each} trigger" for each in triggers}
    apart = "Refreshes and retries are this project's, and no part of the paper's counts."
    published = "The paper has 1,858, 274 and 23 with rerouting, and 3,814, 758 and 3 without."
    return [
        Plot(f"{PAPER}-7", "Figure 7: the reallocation algorithms", panels("first", algorithms)),
        table("algorithms", "What the algorithms cost in messages", "first", algorithms, apart),
        Plot(f"{PAPER}-8", "Figure 8: ALP with and without rerouting", panels("second", _CASES)),
        table("I", "Table I: messages between P agents", "second", _CASES | others, published),
    ]
