"""The experiment of Rahim-Amoud, Merghem-Boulahia and Gaiti: LSP creation by agents."""

from dataclasses import asdict

from experiments.papers.chapter import Chapter
from experiments.papers.lsp_creation.findings import PAPER, claims, exhibits
from experiments.papers.lsp_creation.study import FULL, HOLDING_S, QUICK, conduct
from experiments.run.csv_tables import render_table
from experiments.studies.simulate.tables import stamp
from experiments.studies.simulate.trials import Simulator

_METHOD = [
    "The paper gives 7 edge and 3 core routers, links of 5,000 units, requests of 100 to 200 units "
    "between random edge routers, three virtual topologies, and 100 to 1,000 requests. All that "
    "follows is this project's choice.",
    "The network is core10, and a unit is 1 kb/s. The three classes are equally likely, and each "
    "has a third of every link under both policies.",
    "Requests arrive once a second on average, and stay for an exponential time with a mean of "
    f"{HOLDING_S:,} s, which is as long as the experiment lasts. Each run is read after every "
    "hundredth request. An LSP that has been empty for 60 s is torn down.",
    "The baseline is cspf, which sets up one LSP for each request and sees the whole network. The "
    "agents see only their own links and what messages have told them.",
    "A signalling operation is a set-up or a resize that succeeds, which is what the paper charges "
    "for. A factor is the baseline's figure over the agents', averaged over the ten readings.",
]


def reproduce(quick: bool, simulator: Simulator) -> Chapter:
    study = conduct(QUICK if quick else FULL, simulator)
    rows = [
        {**asdict(variant), "policy": policy, "seed": seed, **asdict(sample), "simulated": True}
        for (variant, policy), runs in study.runs.items()
        for seed, run in enumerate(runs, start=1)
        for sample in run.values()
    ]
    return Chapter(
        paper=PAPER,
        title="LSP creation by agents",
        authors="Rahim-Amoud, Merghem-Boulahia and Gaiti",
        how=stamp(study.size.seeds),
        caveats=["This is the quick run, which has fewer seeds than the full one."] * quick,
        claims=claims(study),
        exhibits=exhibits(study),
        method=_METHOD,
        files={"runs.csv": render_table(list(rows[0]), rows)},
    )
