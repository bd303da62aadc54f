"""What the paper concludes, and its figures, in its section 4.2 and its abstract."""

from collections.abc import Mapping

from experiments.confidence import mean_of
from experiments.papers.common.claims import (
    Claim,
    Topic,
    Values,
    above,
    does_as_well,
    higher,
    lower,
    near,
    shown,
)
from experiments.papers.pairs.runs import PEAK_SHORT, SLOW_A, A, B, C, PairsResults
from experiments.report.wording import with_margin

Curve = Mapping[float, Values]


def findings(results: PairsResults) -> list[str]:
    b, slow = (_mean(results.loss("anti-phase", method)) for method in (B, SLOW_A))
    if not does_as_well(slow, b):
        return []
    return [
        "Plain round robin does as well as Method B, if its pointer moves on after every second "
        f"request: in anti-phase it loses {shown(slow)} of the requests, and B {shown(b)}."
    ]


def conclusions(results: PairsResults) -> list[Claim]:
    conclusion = Topic("pairs").conclusion
    a, b = (_mean(results.loss("anti-phase", method)) for method in (A, B))
    many_a, many_b = (results.loss("count", method) for method in (A, B))
    split = results.loss("split", B)
    old, new = (results.loss("short", method) for method in (B, C))
    gain = _gains(results)
    closest = min((s for s in gain if s < 100), key=lambda s: mean_of(gain[s]).mean or 0)
    by_b, by_c = results.saved("anti-phase", B, A), results.saved("short", C, B)
    most = by_b[_peak(by_b)], by_c[_peak(by_c)]
    return [
        conclusion(
            "When requests come in anti-phase, Method B loses fewer of them than Method A",
            [lower(b, a)],
            f"Over all sizes of request, B loses {shown(b)} and A loses {shown(a)}.",
            "pairs-3",
        ),
        conclusion(
            "B keeps its lead with more pairs, unless their number is odd",
            [lower(many_b[4], many_a[4]), higher(many_b[3], many_a[3])],
            f"With four pairs B loses {shown(many_b[4])} and A {shown(many_a[4])}; with three, B "
            f"loses {shown(many_b[3])} and A {shown(many_a[3])}.",
            "pairs-6",
        ),
        conclusion(
            "One large pair loses fewer requests than two with the same bandwidth in all",
            [lower(split[40], split[20])],
            f"Under B, one pair of 40 Mb/s loses {shown(split[40])}, and two of 20 Mb/s lose "
            f"{shown(split[20])}.",
            "pairs-5",
        ),
        conclusion(
            "Method C loses fewer requests than B, whatever share of them needs a short delay",
            [lower(new[s], old[s]) for s in gain if s < 100],
            f"C's lead is smallest at S = {closest:g}%, with {shown(new[closest])} against "
            f"{shown(old[closest])}; at S = 100% no method has a choice.",
            "pairs-7",
        ),
        conclusion(
            "For the same loss, the new methods need less bandwidth",
            [above(0, each) for each in most],
            f"B saves up to {shown(most[0])} against A, and C up to {shown(most[1])} against B; "
            "the paper has 10% and 15%.",
            "pairs-4",
        ),
    ]


def judge_claims(results: PairsResults) -> list[Claim]:
    claim = Topic("pairs", "Savings, and the number of pairs").claim
    by_b, count = results.saved("anti-phase", B, A), results.loss("count", B)
    saved, against_a = (results.saved("short", C, old) for old in (B, A))
    return [
        claim(
            "B needs up to 10% less bandwidth than A for the same loss (Figure 4)",
            near(10, by_b[_peak(by_b)]),
            _by_interval(results.saved("interval", B, A), "at y = 4"),
        ),
        claim(
            "With the same demand, four pairs lose fewer requests than two (Figure 6, Method B)",
            lower(count[4], count[2]),
        ),
        claim(
            "C's lead in loss is largest at about S = 70% (Figure 7)",
            near(PEAK_SHORT, _peaks(_gains(results))),
        ),
        claim(
            "C needs up to 15% less bandwidth than B for the same loss (Figure 7)",
            near(15, saved[_peak(saved)]),
            _by_interval(results.saved("interval, short", C, B), f"at S = {PEAK_SHORT}%"),
        ),
        claim("C's saving is largest at about S = 70% (Figure 7)", near(PEAK_SHORT, _peaks(saved))),
        claim(
            "C needs up to 15% less bandwidth than the conventional Method A (abstract)",
            near(15, against_a[_peak(against_a)]),
            "The paper's own 15% is against Method B; it has no figure for C against A.",
        ),
    ]


def _gains(results: PairsResults) -> Curve:
    b, c = (results.loss("short", method) for method in (B, C))
    return {s: [old - new for old, new in zip(b[s], c[s], strict=True)] for s in b}


def _mean(curve: Curve) -> Values:
    """Each seed's mean over all points."""
    return [mean_of(values).mean for values in zip(*curve.values(), strict=True)]


def _peak(curve: Curve) -> float:
    """Where the mean is highest. Each seed's own highest value would be biased upwards."""
    return max(curve, key=lambda x: mean_of(curve[x]).mean or 0)


def _peaks(curve: Curve) -> Values:
    """For each seed, the point where the curve is highest."""
    seeds = zip(*curve.values(), strict=True)
    return [
        max(zip(curve, seed, strict=True), key=lambda point: point[1] or 0)[0] for seed in seeds
    ]


def _by_interval(saved: Curve, where: str) -> str:
    parts = [f"{with_margin(mean_of(values), '%')} at {r:g} s" for r, values in saved.items()]
    return (
        f"The paper gives no interval between requests, and the saving {where} is "
        f"{', '.join(parts)}."
    )
