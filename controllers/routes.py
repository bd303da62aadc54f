"""The labels and entries along one path."""

from collections.abc import Sequence
from functools import lru_cache

from controllers.immutable import Immutable, value
from controllers.labels import LabelAllocator
from controllers.lsp import TrafficClass
from controllers.tables import Bypass, Entry, Fec, Label, Policer
from controllers.topology import Arc, Path


@value
class Head(Immutable):
    """What a router does with an unlabelled packet that is to ride an LSP from there."""

    router: str
    labels: tuple[int, ...]
    arc: Arc | None
    bypass: Bypass | None = None
    policer: Policer | None = None

    def entry(self, fec: Fec) -> Entry:
        return Entry(self.router, fec, self.labels, self.arc, self.bypass, self.policer)


def label_path(
    labels: LabelAllocator,
    path: Path,
    kind: TrafficClass,
    php: bool,
    bypasses: Sequence[Bypass | None] = (),
    given: Sequence[int] | None = None,
) -> tuple[Head, tuple[Entry, ...]]:
    """Allocate from the egress back, unless the labels are `given`, and return the entries.

    It takes all of the labels, or none.
    """
    arcs = path.arcs
    hops = len(arcs)
    entries: list[Entry] = []
    downstream: tuple[int, ...] = ()
    try:
        for index in range(hops - php, 0, -1):
            router = arcs[index - 1].target
            if given is None:
                label = labels.take(router, kind)
            else:
                label = labels.claim(router, kind, given[index - 1])
            arc = arcs[index] if index < hops else None
            bypass = bypasses[index] if bypasses and arc else None
            match, stack = _shared(label)
            entries.append(Entry(router, match, downstream, arc, bypass))
            downstream = stack
    except BaseException:
        free_labels(labels, entries)
        raise
    entries.reverse()
    head = Head(arcs[0].source, downstream, arcs[0], bypasses[0] if bypasses else None)
    return head, tuple(entries)


@lru_cache(maxsize=1 << 13)  # Labels go in rotation, so old ones would only pile up.
def _shared(label: int) -> tuple[Label, tuple[int]]:
    """Many routers use the same numbers, so their entries need not each have these."""
    return Label(label), (label,)


def labels_of(entries: Sequence[Entry]) -> tuple[int, ...]:
    return tuple(entry.match.value for entry in entries if isinstance(entry.match, Label))


def free_labels(labels: LabelAllocator, entries: Sequence[Entry]) -> None:
    for entry, label in zip(entries, labels_of(entries), strict=True):
        labels.free(entry.router, label)
