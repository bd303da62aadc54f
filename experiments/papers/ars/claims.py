"""The conclusions and figures of sections 4, 5 and 8, which are about routes, loss and delay."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from experiments.confidence import mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars.runs import BIG_D, ArsResults, admitted, routes
from experiments.papers.common.claims import (
    NO_FIGURE,
    Claim,
    Topic,
    Values,
    Verdict,
    always_lower,
    always_zero,
    near,
    shown,
)
from experiments.report.wording import listing, with_margin
from experiments.run.results import Totals

SAMPLES, ROUTES = "Tables 1 to 3, the sample networks", "Tables 5 to 7, routes"
LOADS, LOOP = "Tables 8 and 9, the concentrator", "Section 8, the closed loop"
STEADY = "Section 8, steady traffic"

_TRAFFIC = "The paper gives neither its networks nor their traffic, on which this depends."
_QUEUE = "The paper gives no link delay or queue length, and here a full queue adds about 190 ms."
_HOPS = (
    "We take the mean of the routes' lengths, from ingress to egress. The paper does not say how "
    "it counts; its shortest routes have 5, 3 and 3 hops, so their mean cannot be 2.29."
)


def findings(results: ArsResults) -> Iterator[str]:
    def alike(one: str, other: str) -> bool:
        return all(results.routes(x, one) == results.routes(x, other) for x in ("heavy", "light"))

    if alike("cspf", BIG_D):
        plain, ars = (results.load("move", policy)[0] for policy in ("cspf", "ars"))
        yield (
            "Plain cspf takes the same routes as ARS in the paper's own experiments, where no LSP "
            f"ever moves. In a case that we added, ARS moves one and admits {ars.admitted} "
            f"requests, and cspf admits {plain.admitted}."
        )


def conclusions(results: ArsResults) -> list[Claim]:
    topic = Topic("ars", dataplane=results.first.dataplane)
    ospf, mpls, ampls = (
        [results.sample(n, policy) for n in paper.OSPF_LOSS] for policy in ("ospf", "mpls", "ampls")
    )
    spf, ars = results.load("heavy", "spf"), results.load("heavy", BIG_D)

    def three(
        read: Callable[[Sequence[Totals]], Values], runs: list[list[Totals]], unit: str
    ) -> str:
        return listing([shown(read(each), unit) for each in runs])

    def in_each(
        read: Callable[[Sequence[Totals]], Values], *sides: list[list[Totals]], unit: str
    ) -> list[Verdict]:
        return [always_lower(read(a), read(b), unit) for a, b in zip(*sides, strict=True)]

    return [
        topic.conclusion(
            "Explicit MPLS routes avoid the loss that OSPF's shortest paths have",
            in_each(_loss, mpls, ospf, unit="%"),
            f"In the three networks, {results.ospf} loses {three(_loss, ospf, '%')} of the "
            f"packets, and MPLS loses {three(_loss, mpls, '%')}.",
            "ars-ospf",
        ),
        topic.conclusion(
            "Adaptive MPLS (AMPLS), which returns to short routes, has less delay than fixed LSPs",
            in_each(_delay, ampls, mpls, unit=" ms"),
            f"Its mean delay is {three(_delay, ampls, '')} ms, against "
            f"{three(_delay, mpls, '')} ms.",
            "ars-ampls",
        ),
        topic.conclusion(
            "Under heavy load, ARS loses fewer packets than shortest-path MPLS, with no more delay",
            [
                always_lower(_loss(ars), _loss(spf), "%"),
                always_lower(_delay(ars), _delay(spf), " ms"),
            ],
            f"With a D that allows its long route, it loses {shown(_loss(ars))} against "
            f"{shown(_loss(spf))}, and its delay is {shown(_delay(ars), ' ms')} against "
            f"{shown(_delay(spf), ' ms')}.",
            "ars-heavy",
        ),
        Topic("ars").untestable(
            "ARS admits a request that MIRA blocks, and needs no move as DYLBA does",
            "The paper's tables for MIRA and for ARS cannot come from the same network.",
            f"With full duplex, ARS admits {admitted('ars', False)} requests and MIRA "
            f"{admitted('mira', False)}; if both directions share one capacity, ARS admits "
            f"{admitted('ars', True)} and MIRA {admitted('mira', True)}.",
            "ars-routes",
        ),
    ]


def judge_claims(results: ArsResults) -> list[Claim]:
    return [*_samples(results), *_routes(), *_loads(results), *_loop(results)]


def _happens(times: Values) -> Verdict:
    mean, missing = mean_of(times), sum(time is None for time in times)
    shortfall = f"It does not in {missing} of the {len(times)} runs." if missing else None
    ours = f"{with_margin(mean, ' s')} after the surge"
    return Verdict(NO_FIGURE, mean, " s", ours, "it happens in every run", shortfall)


def _figure(value: float, values: Values, unit: str) -> Verdict:
    return near(value, values, unit) if value else always_zero(values, unit)


def _loss(totals: Sequence[Totals]) -> Values:
    return [each.loss_percent for each in totals]


def _delay(totals: Sequence[Totals]) -> Values:
    return [each.delay_ms for each in totals]


def _hops(totals: Sequence[Totals]) -> Values:
    return [each.hops for each in totals]


def _samples(results: ArsResults) -> Iterator[Claim]:
    claim = Topic("ars", SAMPLES, results.first.dataplane).claim
    queueing = (
        "Our links are so slow that a full queue, of over 350 ms, hides the routes' own delays. "
        "The sweep has faster links. And our network 3 is no more congested than the others."
    )
    impossible = (
        "If MPLS loses nothing on two equal routes, OSPF can lose at most 50% on one of them. So "
        "the paper's routes were not equal, and it does not say what they were."
    )

    def of_ospf(verdict: Verdict) -> Verdict:
        return replace(verdict, ours=f"{verdict.ours}, with {results.ospf}")

    for n, loss in paper.OSPF_LOSS.items():
        ospf, mpls = (results.sample(n, policy) for policy in ("ospf", "mpls"))
        yield claim(
            f"Network {n}: OSPF's loss (Table 1)",
            of_ospf(near(loss, _loss(ospf))),
            impossible if loss > 50 else _TRAFFIC,
        )
        yield claim(f"Network {n}: MPLS loses nothing (Table 1)", always_zero(_loss(mpls), "%"))
        yield claim(
            f"Network {n}: OSPF's delay over that of MPLS (Table 2)",
            of_ospf(near(paper.OSPF_OVER_MPLS[n], results.delay_ratios(n, "ospf", "mpls"), "")),
            queueing,
        )
        yield claim(
            f"Network {n}: the delay of MPLS over that of AMPLS (Table 3)",
            near(paper.MPLS_OVER_AMPLS[n], results.delay_ratios(n, "mpls", "ampls"), ""),
            f"{_TRAFFIC} It grows with the time that is left once the congestion is over.",
        )


def _routes() -> Iterator[Claim]:
    claim = Topic("ars", ROUTES).claim
    for table, (policy, theirs) in enumerate(paper.ROUTES.items(), start=5):
        shared = paper.SHARED_CAPACITY[policy]
        ours = routes(policy, shared)
        shortfall = None if ours == theirs else "The routes differ."
        agree = mean_of([float(ours == theirs)])
        model = "one capacity for both directions" if shared else "full duplex"
        text = f"{policy.upper()}'s routes (Table {table}), with {model}"
        yield claim(text, Verdict(theirs, agree, "", ours, "every step is the same", shortfall))


def _loads(results: ArsResults) -> Iterator[Claim]:
    claim = Topic("ars", LOADS, results.first.dataplane).claim
    for (load, policy), (loss, hops, delay) in paper.CONCENTRATOR.items():
        totals, who = results.load(load, policy), f"{paper.TABLES[load]}, {paper.NAMES[policy]}"
        rates = "The paper does not give the rates at which its sources send. See the sweep."
        yield claim(f"{who}: loss", _figure(loss, _loss(totals), "%"), rates)
        yield claim(f"{who}: mean hops", near(hops, _hops(totals), ""), _HOPS)
        yield claim(f"{who}: delay", near(delay, _delay(totals), " ms"), _QUEUE)
    yield Topic("ars", LOADS).claim(
        "Table 9, DYLBA: the delay of LSP1, simulated",
        near(paper.DYLBA_DELAY, _delay(results.load("light LSP1", "dylba")), " ms"),
        f"{_QUEUE} At this load DYLBA has no cause to move LSP1 to its longer route.",
    )
    spf, big = results.load("heavy", "spf"), results.load("heavy", BIG_D)
    yield claim("MPLS takes fewer hops than ARS", always_lower(_hops(spf), _hops(big), ""))
    spf, big = results.load("light", "spf"), results.load("light", BIG_D)
    yield claim(
        "Under light load, ARS with a big D has less delay than MPLS",
        always_lower(_delay(big), _delay(spf), " ms"),
    )


def _loop(results: ArsResults) -> Iterator[Claim]:
    claim = Topic("ars", LOOP, results.first.dataplane).claim
    found, (without,) = results.responses(), results.responses("ars")
    yield claim(
        "A chart signals a surge that nobody announced", _happens([r.signal for r in found])
    )
    yield claim("An LSP moves off the congested link", _happens([r.move for r in found]))
    yield claim("The loss ends", _happens([r.loss_ended for r in found]))
    yield claim(
        "Fewer packets are lost than under ARS without charts, given the same surge",
        always_lower([found[0].lost], [without.lost], " packets", NO_FIGURE),
    )
    yield claim(
        "No steady flow moves, and no flow moves twice",
        replace(always_zero([r.needless_moves for r in found]), published=NO_FIGURE),
    )
    yield Topic("ars", STEADY).claim(
        "Noisy but steady traffic causes no moves",
        replace(always_zero(results.chance_moves), published=NO_FIGURE),
        "Chance gave a signal, and then a subgroup that confirmed it.",
    )
