"""JOINED: A network as some file gives it, before anything is assumed, renamed or dropped.

Wording that the notes on an import share.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from controllers.errors import InputError


@dataclass(frozen=True)
class Bare:
    """A rate written without a unit."""

    number: float


Position = tuple[float, float]

Amount = float | Bare
"""A plain number is in bit/s."""


@dataclass(frozen=True)
class DraftRouter:
    """Links and demands refer to it by `key`. Its name is its `label`, or else its key."""

    key: str
    label: str | None = None
    position: tuple[float, float] | None = None
    edge: bool = True
    line: int | None = None


@dataclass(frozen=True)
class DraftLink:
    """None is what the file does not say.

    A `one_way` record is paired with one that goes back and has the same `circuit`.
    """

    source: str
    target: str
    capacity: Amount | None = None
    delay_s: float | None = None
    metric: float | None = None
    queue: int | None = None
    length_km: float | None = None
    one_way: bool = False
    circuit: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class DraftDemand:
    source: str
    target: str
    rate: Amount
    name: str | None = None
    line: int | None = None


@dataclass(frozen=True)
class DraftLsp:
    """With no `bandwidth`, it shares the demands between its ends with the LSPs beside it."""

    source: str
    target: str
    name: str
    bandwidth: Amount | None = None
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
    """Whether a link may name a router that is not listed."""
    numbered: bool = False
    """Whether demands give their ends by place among the routers, from 0."""
    geographic: bool | None = None
    """Whether positions are longitude and latitude. With None, their values decide."""
    unit_bps: float | None = None
    """What a bare 1 means by the format's own rules, if it has any."""
    demand_file: Path | None = None
    """Where the format keeps this network's demands apart from it."""
    taken: set[str] = field(default_factory=set)
    """The words after the file's name that the reader has used up."""

    def error(self, line: int | None, message: str) -> InputError:
        return fault(self.path, line, message)

    @contextmanager
    def reading(self, line: int | None, what: str) -> Iterator[None]:
        """Turns a `ValueError` about one value into an error that says where it is."""
        try:
            yield
        except ValueError as error:
            raise self.error(line, f"{what}: {error}") from None


def fault(path: Path, line: int | None, message: str) -> InputError:
    return InputError(f"{path}:{line}: {message}" if line else f"{path}: {message}")


BOTH_WAYS = "Every link is listed both ways: each pair is one full-duplex link."
_MOST_NAMED = 3


def some(cases: Iterable[str]) -> str:
    """The first few, so that a note on a large network stays one line."""
    distinct = list(dict.fromkeys(cases))
    more = len(distinct) - _MOST_NAMED
    return "; ".join(distinct[:_MOST_NAMED]) + (f"; {more:,} more" if more > 0 else "")


def share(part: int, whole: int, noun: str) -> str:
    """As in `3 of 14 links`, or `all 14 links`."""
    if whole == 1:
        return f"the one {noun}"
    return f"all {whole:,} {noun}s" if part == whole else f"{part:,} of {whole:,} {noun}s"
