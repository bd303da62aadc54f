"""The labels and entries along one path."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from controllers.immutable import Immutable
from controllers.labels import LabelAllocator
from controllers.lsp import TrafficClass
from controllers.tables import Bypass, Entry, Fec, Label, Policer
from controllers.topology import Arc, Path


@dataclass(frozen=True, slots=True)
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
    undo: ExitStack,
    path: Path,
    kind: TrafficClass,
    php: bool,
    bypasses: Sequence[Bypass | None],
    given: Sequence[int] | None = None,
) -> tuple[Head, tuple[Entry, ...]]:
    """Allocate from the egress back, unless the labels are `given`, and return the entries."""
    hops: list[tuple[str, Arc | None, Bypass | None]] = [
        (arc.source, arc, bypass) for arc, bypass in zip(path, bypasses, strict=True)
    ]
    if not php:
        hops.append((path.arcs[-1].target, None, None))
    entries: list[Entry] = []
    downstream: tuple[int, ...] = ()
    for index in range(len(hops) - 1, 0, -1):
        router, arc, bypass = hops[index]
        if given is None:
            label = labels.take(router, kind)
        else:
            label = labels.claim(router, kind, given[index - 1])
        undo.callback(labels.free, router, label)
        entries.append(Entry(router, Label(label), downstream, arc, bypass))
        downstream = (label,)
    router, arc, bypass = hops[0]
    return Head(router, downstream, arc, bypass), tuple(reversed(entries))


def labels_of(entries: Sequence[Entry]) -> tuple[int, ...]:
    return tuple(entry.match.value for entry in entries if isinstance(entry.match, Label))


def free_labels(labels: LabelAllocator, entries: Sequence[Entry]) -> None:
    for entry, label in zip(entries, labels_of(entries), strict=True):
        labels.free(entry.router, label)
