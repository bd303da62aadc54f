"""What the reproduction of one paper hands in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from experiments.papers.claims import Claim
from experiments.report.figures import Plot, Table


@dataclass(frozen=True, kw_only=True)
class Chapter:
    """`how` says where the figures come from. `files` has the text of each of its own tables.

    `stamps` take the place of `how` for single topics, by title, and exhibits, by key.
    """

    paper: str
    title: str
    authors: str
    how: str
    caveats: Sequence[str]
    claims: Sequence[Claim]
    exhibits: Sequence[Plot | Table]
    method: Sequence[str]
    files: Mapping[str, str]
    stamps: Mapping[str, str] = field(default_factory=dict)

    @property
    def held(self) -> int:
        return sum(claim.holds for claim in self.claims)
