"""What the paper claims, in its section 4.2 and its abstract."""

from collections.abc import Mapping

from experiments.confidence import mean_of
from experiments.papers.common.claims import Claim, Topic, Values, higher, lower, near
from experiments.papers.pairs.runs import PEAK_SHORT, A, B, C, PairsResults
from experiments.report.wording import with_margin

Curve = Mapping[float, Values]


def judge_claims(results: PairsResults) -> list[Claim]:
    return [*_key_direction(results), *_pairs(results), *_delay(results)]


def _key_direction(results: PairsResults) -> list[Claim]:
    topic = Topic("pairs", "Method B against Method A")
    a, b = (results.loss("anti-phase", method) for method in (A, B))
    saved = results.saved("anti-phase", B, A)
    return [
        topic.claim(
            "In anti-phase, B loses fewer requests than A (Figure 3, the mean over all sizes)",
            lower(_mean(b), _mean(a)),
        ),
        topic.claim(
            "B needs up to 10% less bandwidth than A for the same loss (Figure 4)",
            near(10, saved[_peak(saved)]),
            _by_interval(results.saved("interval", B, A), "at y = 4"),
        ),
    ]


def _pairs(results: PairsResults) -> list[Claim]:
    topic = Topic("pairs", "The sizes and the number of the pairs")
    split = results.loss("split", B)
    a, b = (results.loss("count", method) for method in (A, B))
    busy_a, busy_b = (results.loss("count, in proportion", method) for method in (A, B))

    def busier(count: int) -> str:
        ours = lower(busy_b[count], busy_a[count]).ours
        return f"With demand in proportion to the pairs, B against A is {ours}."

    return [
        topic.claim(
            "One pair of 40 Mb/s loses fewer requests than two of 20 Mb/s (Figure 5, Method B)",
            lower(split[40], split[20]),
        ),
        topic.claim(
            "With the same demand, four pairs lose fewer requests than two (Figure 6, Method B)",
            lower(b[4], b[2]),
        ),
        topic.claim(
            "With four pairs, B still loses fewer requests than A (Figure 6)",
            lower(b[4], a[4]),
            f"At this demand, four pairs lose next to nothing. {busier(4)}",
        ),
        topic.claim(
            "With an odd number of pairs, here three, B loses more requests than A (Figure 6)",
            higher(b[3], a[3]),
            busier(3),
        ),
    ]


def _delay(results: PairsResults) -> list[Claim]:
    topic = Topic("pairs", "Method C against Method B")
    b, c = (results.loss("short", method) for method in (B, C))
    gain = {s: [old - new for old, new in zip(b[s], c[s], strict=True)] for s in b}
    closest = min((s for s in gain if 0 < s < 100), key=lambda s: sum(gain[s]))
    saved, against_a = (results.saved("short", C, old) for old in (B, A))
    return [
        topic.claim(
            "C loses fewer requests than B, whatever the share S with a short permitted delay "
            "(Figure 7, at the S from 10% to 90% where C gains least)",
            lower(c[closest], b[closest]),
        ),
        topic.claim(
            "C loses fewer requests than B even at S = 0 (Figure 7)",
            lower(c[0], b[0]),
            "No request then needs the fast pair, so C has nothing to keep it for. At S = 100% "
            "none can use the slow one, and all methods decide alike.",
        ),
        topic.claim(
            "C's lead in loss is largest at about S = 70% (Figure 7)",
            near(PEAK_SHORT, _peaks(gain)),
        ),
        topic.claim(
            "C needs up to 15% less bandwidth than B for the same loss (Figure 7)",
            near(15, saved[_peak(saved)]),
            _by_interval(results.saved("interval, short", C, B), f"at S = {PEAK_SHORT}%"),
        ),
        topic.claim(
            "C's saving is largest at about S = 70% (Figure 7)", near(PEAK_SHORT, _peaks(saved))
        ),
        topic.claim(
            "C needs up to 15% less bandwidth than the conventional Method A (abstract)",
            near(15, against_a[_peak(against_a)]),
            "The paper's own 15% is against Method B; it has no figure for C against A.",
        ),
    ]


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
