"""Label allocation, and the labels and entries along one path.

Each router has its own label space. For L-LSPs (RFC 3270) it has one range for each class, so the
label alone tells a link's queues the class. E-LSPs all use the first range, and the queues read the
traffic-class bits.
"""

from collections.abc import Sequence
from functools import lru_cache

from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.memory import QuickToCopy
from controllers.tables import EXPLICIT_NULL, DiffServ, Entry, Label, NextHop
from controllers.topology import Arc, Path, Topology

RANGE_SIZE = 1 << 16
RANGE_START = {TrafficClass.BE: 0, TrafficClass.AF: RANGE_SIZE, TrafficClass.EF: 2 * RANGE_SIZE}
LABEL_LIMIT = 3 * RANGE_SIZE
_RESERVED = 16  # RFC 3032 sets labels 0 to 15 aside.


class NumberPool(QuickToCopy):
    """Hands out 1 to `last` in turn, so that a freed number is reused as late as possible."""

    def __init__(self, last: int, what: str) -> None:
        self.in_use: set[int] = set()
        self._last = last
        self._what = what
        self._latest = 0

    def peek(self, skip: int = 0) -> int:
        """The next free number, after `skip` others. It is not taken until it is claimed."""
        if len(self.in_use) + skip >= self._last:
            raise LabError(f"there can be at most {self._last:,} {self._what}")
        number = (self.peek(skip - 1) if skip else self._latest) % self._last + 1
        while number in self.in_use:
            number = number % self._last + 1
        return number

    def claim(self, number: int) -> None:
        self.in_use.add(number)
        self._latest = number

    def free(self, number: int) -> None:
        self.in_use.remove(number)


class LabelAllocator(QuickToCopy):
    """Hands labels out in rotation, so that a freed label is reused as late as possible.

    Router n starts at 100n, so a capture shows at a glance which router chose a label. A router
    that chooses its own labels has an allocator for `only` itself, which can start `later`.
    """

    def __init__(
        self,
        topology: Topology,
        diffserv: DiffServ = "l-lsp",
        only: str | None = None,
        later: int = 0,
    ) -> None:
        numbers = topology.numbers if only is None else {only: topology.numbers[only]}
        self._taken: dict[str, set[int]] = {router: set() for router in numbers}
        self._start = RANGE_START if diffserv == "l-lsp" else dict.fromkeys(TrafficClass, 0)
        self._next = {
            start: {router: 100 * number + later for router, number in numbers.items()}
            for start in self._start.values()
        }

    @property
    def in_use(self) -> set[tuple[str, int]]:
        """A new set of all the labels that are taken, each with its router."""
        return {(router, label) for router, taken in self._taken.items() for label in taken}

    def is_taken(self, router: str, label: int) -> bool:
        return label in self._taken[router]

    def take(self, router: str, kind: TrafficClass) -> int:
        start = self._start[kind]
        upcoming, taken = self._next[start], self._taken[router]
        step = upcoming[router]
        end = step + RANGE_SIZE
        while step < end:
            offset = step % RANGE_SIZE
            label = start + offset
            if offset >= _RESERVED and label not in taken:
                upcoming[router] = offset + 1
                taken.add(label)
                return label
            step += 1
        raise LabError(f"router {router} has no {kind.value} label left")

    def claim(self, router: str, kind: TrafficClass, label: int) -> int:
        """Take a label that a router holds already."""
        if self.is_taken(router, label):
            raise LabError(f"router {router} has label {label} twice")
        self._taken[router].add(label)
        upcoming = self._next[self._start[kind]]
        upcoming[router] = max(upcoming[router], label % RANGE_SIZE + 1)
        return label

    def free(self, router: str, label: int) -> None:
        self._taken[router].remove(label)


def label_path(
    labels: LabelAllocator,
    path: Path,
    kind: TrafficClass,
    php: bool,
    bypasses: Sequence[tuple[NextHop, str] | None] = (),
    given: Sequence[int] | None = None,
    explicit_null: bool = False,
) -> tuple[NextHop, tuple[Entry, ...]]:
    """The ingress's next hop and the transit entries of a path. All its labels are taken, or none.

    Labels are allocated from the egress back, unless they are `given`. `bypasses` has, for each
    arc, the way into its bypass and the merge point: the next router, or the one after it.
    """
    arcs = path.arcs
    hops = len(arcs)
    entries: list[Entry] = []
    downstream: tuple[int, ...] = (EXPLICIT_NULL,) if explicit_null and php else ()
    beyond = downstream  # What the router after the next one expects.
    try:
        for index in range(hops - php, 0, -1):
            router = arcs[index - 1].target
            if given is None:
                label = labels.take(router, kind)
            else:
                label = labels.claim(router, kind, given[index - 1])
            arc = arcs[index] if index < hops else None
            backup = _backup(bypasses[index], arc, downstream, beyond) if bypasses and arc else None
            match, stack = _label_objects(label)
            entries.append(Entry(router, match, (NextHop(downstream, arc, backup),)))
            downstream, beyond = stack, downstream
    except BaseException:
        free_labels(labels, entries)
        raise
    entries.reverse()
    backup = _backup(bypasses[0], arcs[0], downstream, beyond) if bypasses else None
    return NextHop(downstream, arcs[0], backup), tuple(entries)


def _backup(
    bypass: tuple[NextHop, str] | None, arc: Arc, labels: tuple[int, ...], beyond: tuple[int, ...]
) -> NextHop | None:
    """The bypass's labels go on top of those that its merge point expects."""
    if bypass is None:
        return None
    way_in, merge_point = bypass
    return NextHop(way_in.labels + (labels if merge_point == arc.target else beyond), way_in.arc)


@lru_cache(maxsize=1 << 13)  # Labels go in rotation, so old ones would only pile up.
def _label_objects(label: int) -> tuple[Label, tuple[int]]:
    """A label as a match and as a stack. Entries share these objects, to save memory."""
    return Label(label), (label,)


def labels_of(entries: Sequence[Entry]) -> tuple[int, ...]:
    return tuple(entry.match.value for entry in entries if isinstance(entry.match, Label))


def free_labels(labels: LabelAllocator, entries: Sequence[Entry]) -> None:
    for entry, label in zip(entries, labels_of(entries), strict=True):
        labels.free(entry.router, label)
