"""A network as a file gives it, before anything is assumed, renamed or dropped."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from controllers.errors import InputError
from controllers.topology import Link

Position = tuple[float, float]

BOTH_WAYS = "Every link is listed both ways: each pair is one full-duplex link."
_MOST_NAMED = 3


@dataclass(frozen=True)
class UnitlessRate:
    number: float


DraftRate = float | UnitlessRate
"""A plain number is in bit/s. The unit of a `UnitlessRate` is decided in the conversion."""


@dataclass(frozen=True)
class DraftRouter:
    """Links and demands refer to a router by `key`. Its name is its `label`, or else its key."""

    key: str
    label: str | None = None
    position: tuple[float, float] | None = None
    edge: bool = True
    line: int | None = None


@dataclass(frozen=True)
class DraftLink:
    """A setting is None if the file does not give it.

    A `one_way` record is one direction of a link. It is paired with a record for the opposite
    direction that has the same `circuit`. `attributes` gives the colours, shared-risk groups, TE
    values and way back, which only our own JSON has.
    """

    source: str
    target: str
    capacity: DraftRate | None = None
    delay_s: float | None = None
    metric: float | None = None
    queue: int | None = None
    length_km: float | None = None
    one_way: bool = False
    circuit: str | None = None
    line: int | None = None
    attributes: Link | None = None


@dataclass(frozen=True)
class DraftDemand:
    source: str
    target: str
    rate: DraftRate
    name: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class DraftLsp:
    """An LSP with no `bandwidth` gets an equal share of the demands between its ends."""

    source: str
    target: str
    name: str
    bandwidth: DraftRate | None = None
    line: int | None = None


@dataclass
class Draft:
    path: Path
    name: str | None = None
    description: str = ""
    routers: list[DraftRouter] = field(default_factory=list)
    links: list[DraftLink] = field(default_factory=list)
    demands: list[DraftDemand] = field(default_factory=list)
    lsps: list[DraftLsp] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the reader itself assumed or left out, in whole sentences."""
    implied_routers: bool = False
    """Whether a link may name a router that is not in `routers`."""
    numbered: bool = False
    """Whether demands name their ends by index in the list of routers, from 0."""
    geographic: bool | None = None
    """Whether positions are longitude and latitude. With None, their values decide."""
    unit_bps: float | None = None
    """The bit/s of a unitless rate of 1, if the format defines that."""
    demand_file: Path | None = None
    """A separate file with this network's demands, if the format has one."""
    time: str | None = None
    """When the demands were measured, if the file says."""
    taken: set[str] = field(default_factory=set)
    """The options after the file's name that the reader has used itself."""

    def error(self, line: int | None, message: str) -> InputError:
        return file_error(self.path, line, message)

    @contextmanager
    def reading(self, line: int | None, what: str) -> Iterator[None]:
        """Turns a `ValueError` about one value into an error with the file and the line."""
        try:
            yield
        except ValueError as error:
            raise self.error(line, f"{what}: {error}") from None


def file_error(path: Path, line: int | None, message: str) -> InputError:
    return InputError(f"{path}:{line}: {message}" if line else f"{path}: {message}")


def first_few(cases: Iterable[str]) -> str:
    """The first few cases, so that a note on a large network stays one line."""
    distinct = list(dict.fromkeys(cases))
    more = len(distinct) - _MOST_NAMED
    return "; ".join(distinct[:_MOST_NAMED]) + (f"; {more:,} more" if more > 0 else "")


def part_of(part: int, whole: int, noun: str) -> str:
    """As in `3 of 14 links`, or `all 14 links`."""
    if whole == 1:
        return f"the one {noun}"
    return f"all {whole:,} {noun}s" if part == whole else f"{part:,} of {whole:,} {noun}s"
