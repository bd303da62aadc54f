"""What each paper's folder provides: a `Paper`, which runs its jobs and writes its `Chapter`."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

from controllers.units import count
from experiments.papers.common.claims import TOO_FEW, Claim
from experiments.papers.common.packets import PacketRuns
from experiments.report.figures import Plot, Table
from experiments.studies.driver import Batch, Driver, Job, JobResult


@dataclass(frozen=True, kw_only=True)
class Chapter:
    """One paper's part of the report. `how` says where the numbers come from.

    `stamps` replace `how` for single topics, by title, and for single figures, by key.
    """

    paper: str
    title: str
    authors: str
    how: str
    caveats: Sequence[str]
    claims: Sequence[Claim]
    figures: Sequence[Plot | Table]
    """Those that a conclusion names are shown with it."""
    method: Sequence[str]
    findings: Sequence[str] = ()
    """What the paper does not say, such as that a simple policy does as well as its scheme."""
    on_packets: Sequence[Plot | Table] = ()
    sweeps: Sequence[Plot | Table] = ()
    stamps: Mapping[str, str] = field(default_factory=dict)

    @property
    def conclusions(self) -> list[Claim]:
        return [claim for claim in self.claims if claim.kind == "conclusion"]

    @property
    def unscored(self) -> list[Claim]:
        return [claim for claim in self.claims if claim.kind == "figure"]

    @property
    def score(self) -> str:
        """As in "3 of 5 conclusions stand, 1 fails, 1 is untestable"."""
        found = Counter(claim.status for claim in self.conclusions)
        verb = "stands" if found["standing"] == 1 else "stand"
        parts = [f"{found['standing']} of {count(found.total(), 'conclusion')} {verb}"]
        for number, one, many in (
            (found["failing"], "fails", "fail"),
            (found["untestable"], "is untestable", "are untestable"),
            (found["undecided"], f"has {TOO_FEW}", f"have {TOO_FEW}"),
        ):
            parts += [f"{number} {one if number == 1 else many}"] * bool(number)
        return ", ".join(parts)

    def figure(self, key: str) -> Plot | Table:
        return next(each for each in self.figures if each.key == key)

    @property
    def other_figures(self) -> list[Plot | Table]:
        used = {claim.plot for claim in self.conclusions}
        return [each for each in self.figures if each.key not in used]


class Paper(ABC, Generic[Job, JobResult]):
    """The reproduction of one paper. The constructor takes `quick`, and sets the two attributes."""

    batch: Batch[Job, JobResult]
    """The simulations."""
    packets: PacketRuns

    @property
    def batches(self) -> list[Batch[Any, Any]]:
        return [self.batch, *self.packets.batches]

    def run_jobs(self, driver: Driver) -> None:
        """Run the simulations. Their caller then runs `packets`."""
        driver.run_batch(self.batch)

    @abstractmethod
    def tables(self) -> dict[str, str]:
        """CSV files of the runs that have finished, by name. At least one run has."""

    @abstractmethod
    def chapter(self) -> Chapter:
        """The claims and figures, once all runs have finished."""
