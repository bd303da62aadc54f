"""Kuribayashi: three methods that choose an LSP pair for a two-way request, and one of our own.

Most requests need the fast pair. Method C keeps it free for them, and so rejects the fewest.

    ./lab python experiments/scripts/lsp_pairs.py
"""

from collections.abc import Sequence
from random import Random

import pandas as pd

from mplslab import LspPair, PairPolicy, Request, simulate


class MostFree(PairPolicy):
    def select(self, pairs: Sequence[LspPair], request: Request, rng: Random) -> LspPair | None:
        fitting = [pair for pair in pairs if pair.fits(request)]
        return max(fitting, key=lambda pair: pair.free_bps + pair.free_back_bps, default=None)


links, lsps = [], []
for via, delay in {"fast": "50ms", "slow": "150ms"}.items():
    links += [{"between": [end, via], "capacity": "20Mbps", "delay": delay} for end in "XY"]
    size = {"bandwidth": "20Mbps", "back": "20Mbps"}
    lsps.append({"name": via, "from": "X", "to": "Y", "path": ["X", via, "Y"], **size})
requests = {
    "pairs": [{"from": "X", "to": "Y"}],
    "arrivals": "86/min",
    "holding": {"mean": "6s", "distribution": "fixed"},
    "pattern": [["4Mbps", "2Mbps"], ["2Mbps", "4Mbps"]],
    "spread": "10%",
    "max_delay": {"100ms": "70%", "300ms": "30%"},
}
topology = {"routers": ["X", "Y", "fast", "slow"], "links": links}
scenario = {"topology": topology, "duration": "20min", "lsps": lsps, "requests": requests}
result = simulate(scenario, policies=["pairs-a", "pairs-b", "pairs-c", MostFree], seeds=3)

rejected = pd.DataFrame(result.summary).query("figure == 'rejection_percent'")
print("Simulated: % of requests rejected, with the 95 % confidence interval")
print(rejected[["policy", "mean", "low", "high"]].round(1).to_string(index=False))
