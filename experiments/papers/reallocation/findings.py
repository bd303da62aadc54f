"""The paper's conclusions and figures, from the runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from experiments.confidence import Mean, mean_of
from experiments.papers.common.claims import (
    Claim,
    Topic,
    Values,
    always_zero,
    does_as_well,
    higher,
    lower,
    near,
    shown,
)
from experiments.papers.reallocation.runs import (
    ALGORITHMS,
    DIAGONALS,
    FIXED,
    PER_CALL,
    REROUTING,
    TWO_UPLINKS,
    ReallocationRun,
    ReallocationRuns,
)
from experiments.report.figures import Panel, Plot, Table, over_time, share_of_requests
from experiments.report.wording import with_margin
from experiments.run.admission_results import AgentWork, percent, sent

PAPER = "reallocation"

Read = Callable[[ReallocationRun], float | None]


def _work(run: ReallocationRun) -> dict[str, AgentWork]:
    return run.trial.admission.agents or {}


def _rejected(run: ReallocationRun) -> float | None:
    return run.trial.admission.rejection_percent


def _rejected_at(router: str, run: ReallocationRun) -> float | None:
    return percent(_work(run)[router].rejected, _work(run)[router].requests)


def _messages(run: ReallocationRun) -> int | None:
    return sent("messages", run.trial.admission)


def _sent_by(router: str, run: ReallocationRun) -> int:
    return _work(run)[router].messages


def _rerouted(run: ReallocationRun) -> int:
    return run.rerouted


def _most_messages(run: ReallocationRun) -> int:
    return max(work.messages for work in _work(run).values())


def _fewest_messages(run: ReallocationRun) -> int:
    return min(work.messages for work in _work(run).values())


_NETWORKS = ("second", DIAGONALS, TWO_UPLINKS)
_CASES = {REROUTING: "with rerouting", "alp": "without rerouting"}
_TABLE_I: dict[str, tuple[Read, dict[str, int]]] = {
    "in all": (_messages, {REROUTING: 1858, "alp": 3814}),
    "from the busiest router": (_most_messages, {REROUTING: 274, "alp": 758}),
    "from the quietest router": (_fewest_messages, {REROUTING: 23, "alp": 3}),
}


def _each(results: ReallocationRuns, experiment: str, policy: str, read: Read) -> Values:
    return [read(run) for run in results[experiment, policy]]


def findings(results: ReallocationRuns) -> list[str]:
    plain, alp = (_each(results, "first", policy, _rejected) for policy in (PER_CALL, "alp"))
    if not does_as_well(plain, alp):
        return []
    setups = _each(results, "first", PER_CALL, lambda run: run.trial.admission.actions.setups)
    return [
        f"Plain cspf rejects {shown(plain)} of the calls, and the best of the agents {shown(alp)}. "
        f"But it sets up an LSP for each call, {shown(setups, '')} in the hour, and sees the whole "
        "network."
    ]


def conclusions(results: ReallocationRuns) -> list[Claim]:
    topic = Topic(PAPER)
    rejected, messages = (
        {name: _each(results, "first", name, read) for name in (*ALGORITHMS, FIXED)}
        for read in (_rejected, _messages)
    )
    (fewer, more), (quieter, busier) = (
        [_each(results, "second", policy, read) for policy in _CASES]
        for read in (_rejected, _messages)
    )
    busiest = _each(results, "first", "alp", _most_messages)
    return [
        topic.conclusion(
            "Agents that resize the logical paths reject fewer calls than paths of fixed size",
            [lower(rejected[name], rejected[FIXED]) for name in reversed(ALGORITHMS)],
            f"Fixed paths reject {shown(rejected[FIXED])} of the calls, and the three algorithms "
            f"from {shown(rejected['alp'])} to {shown(rejected['fbo'])}.",
            f"{PAPER}-7",
        ),
        topic.conclusion(
            "Any-LP (ALP) rejects fewer calls than Free-Bandwidth-Only (FBO) and First-Node-Only "
            "(FNO)",
            [lower(rejected["alp"], rejected[other]) for other in ("fno", "fbo")],
            f"ALP rejects {shown(rejected['alp'])}, FNO {shown(rejected['fno'])} and FBO "
            f"{shown(rejected['fbo'])}.",
            f"{PAPER}-rejected",
        ),
        topic.conclusion(
            "ALP sends more messages than FBO and FNO",
            [higher(messages["alp"], messages[other], "") for other in ("fno", "fbo")],
            f"In the hour ALP sends {shown(messages['alp'], '')} messages, FNO "
            f"{shown(messages['fno'], '')} and FBO {shown(messages['fbo'], '')}.",
            f"{PAPER}-messages",
        ),
        topic.conclusion(
            "With rerouting, ALP rejects fewer calls and sends fewer messages",
            [lower(fewer, more), lower(quieter, busier, "")],
            f"It rejects {shown(fewer)} against {shown(more)}, with {shown(quieter, '')} messages "
            f"against {shown(busier, '')}.",
            f"{PAPER}-8",
            _few_reroutes(results),
        ),
        topic.untestable(
            "The system scales well",
            "The paper has one network of one size, and no measure of what scaling well is.",
            f"The busiest of the 15 routers sends {shown(busiest, '')} of ALP's "
            f"{shown(messages['alp'], '')} messages.",
            f"{PAPER}-routers",
        ),
    ]


def _few_reroutes(results: ReallocationRuns) -> str:
    ladder, diagonals, uplinks = (
        shown(_each(results, network, REROUTING, _rerouted), "") for network in _NETWORKS
    )
    return (
        "A path can move only if another route has room for all of it, and the core of our ladder "
        f"has few routes. A run ends with {ladder} paths rerouted, with {diagonals} if the core "
        f"has four diagonals, and with {uplinks} if each edge router has two links."
    )


def judge_claims(results: ReallocationRuns) -> list[Claim]:
    second, claim = partial(_each, results, "second"), Topic(PAPER, "Messages and reroutes").claim
    unknown = (
        "A count of messages follows from the links, the loads, the trigger and the step, and the "
        "paper gives none of them."
    )
    return [
        claim(
            "Coordination messages when nothing is congested",
            always_zero(_each(results, "light", REROUTING, _messages)),
            "A path can be full by chance, even when it is offered a quarter of its size.",
        ),
        *(
            claim(
                f"Messages {whose}, {_CASES[policy]} (Table I)",
                near(figure, second(policy, read), ""),
                unknown,
            )
            for whose, (read, figures) in _TABLE_I.items()
            for policy, figure in figures.items()
        ),
        claim(
            "Paths that are rerouted by the end: 4 to 7, taken as 5.5",
            near(5.5, second(REROUTING, _rerouted), ""),
            _few_reroutes(results),
        ),
        claim(
            "Reroutes in the first half of the hour",
            always_zero(second(REROUTING, lambda run: run.moves_in_first_half)),
            "Here a link can fill as soon as the loads first change, after 20 minutes.",
        ),
    ]


def make_figures(results: ReallocationRuns, edge_routers: list[str]) -> list[Plot | Table]:
    def mean(experiment: str, policy: str, read: Read) -> Mean:
        return mean_of(_each(results, experiment, policy, read))

    def in_time(experiment: str, names: dict[str, str]) -> Panel:
        runs = {
            name: [run.trial.admission for run in results[experiment, policy]]
            for policy, name in names.items()
        }
        panel = over_time("Rejected, over time", "%", share_of_requests("rejected"), runs)
        return replace(panel, warm_up_s=0)

    def by_origin(experiment: str, names: dict[str, str]) -> Panel:
        series = {
            name: [mean(experiment, policy, partial(_rejected_at, each)) for each in edge_routers]
            for policy, name in names.items()
        }
        return Panel("Rejected, by origin", "%", "Edge router", edge_routers, series)

    def in_all(title: str, unit: str, experiment: str, names: dict[str, str], read: Read) -> Panel:
        series = {name: [mean(experiment, policy, read)] for policy, name in names.items()}
        return Panel(title, unit, "", [""], series)

    three = {name: name.upper() for name in ALGORITHMS}
    routers = list(_work(results["first", "alp"][0]))
    by_router = {
        name: [mean("first", policy, partial(_sent_by, router)) for router in routers]
        for policy, name in three.items()
    }
    return [
        Plot(
            f"{PAPER}-7",
            "Figure 7: the reallocation algorithms",
            [in_time("first", three | {FIXED: "fixed sizes", PER_CALL: "cspf, an LSP a call"})],
            "FBO takes only bandwidth that no path holds. FNO also takes idle bandwidth from paths "
            "with the same first link, and ALP from any path on any of its links.",
        ),
        Plot(
            f"{PAPER}-rejected",
            "Calls rejected in the hour",
            [in_all("In all", "%", "first", three, _rejected), by_origin("first", three)],
        ),
        Plot(
            f"{PAPER}-messages",
            "What the algorithms cost",
            [in_all("Messages in the hour", "Messages", "first", three, _messages)],
        ),
        Plot(
            f"{PAPER}-8",
            "Figure 8: ALP with and without rerouting",
            [
                by_origin("second", _CASES),
                in_all("Messages in the hour", "Messages", "second", _CASES, _messages),
            ],
        ),
        Plot(
            f"{PAPER}-routers",
            "Messages from each router",
            [Panel("In the hour", "Messages", "Router", routers, by_router)],
        ),
    ]


def make_sweep(results: ReallocationRuns, triggers: tuple[str, ...]) -> Table:
    reads: dict[str, Read] = {
        "Rejected (%)": _rejected,
        **{f"Messages {whose}": read for whose, (read, _) in _TABLE_I.items()},
        "Paths rerouted": _rerouted,
    }
    cases = {
        f"{'The ladder' if network == 'second' else f'With {network}'}, {case}": (network, policy)
        for network in _NETWORKS
        for policy, case in _CASES.items()
    } | {f"The ladder, without rerouting, {each} trigger": ("second", each) for each in triggers}
    rows = [
        [name, *(with_margin(mean_of(_each(results, where, policy, x))) for x in reads.values())]
        for name, (where, policy) in cases.items()
    ]
    note = (
        "The paper has 1,858, 274 and 23 messages and 4 to 7 paths with rerouting, and 3,814, 758 "
        f"and 3 messages without. Seeds on the other networks: {len(results[DIAGONALS, 'alp'])}."
    )
    title = "Table I with other networks and triggers"
    return Table(f"{PAPER}-I", title, ["Case", *reads], rows, note)
