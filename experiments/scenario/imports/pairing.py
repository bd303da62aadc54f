"""Make full-duplex links of records that each give one direction."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

from controllers.units import count
from experiments.scenario.imports.draft import DraftLink
from experiments.scenario.imports.notes import some

T = TypeVar("T")


def paired(records: list[DraftLink], names: Mapping[str, str], notes: list[str]) -> list[DraftLink]:
    """Each link stands where its first record did. Capacities must be in bit/s by now."""
    single = {index for index, record in enumerate(records) if record.one_way}
    backs: dict[int, int] = {}
    # Among parallel links, directions that agree belong together, whatever their order.
    for likeness in (_settings, lambda record: record.capacity, lambda record: None):
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for index in sorted(single):
            record = records[index]
            alike = record.circuit, likeness(record)
            if opposite := waiting[record.target, record.source, alike]:
                first = opposite.popleft()
                backs[first] = index
                single -= {first, index}
            else:
                waiting[record.source, record.target, alike].append(index)
    links = dict(enumerate(records))
    uneven = []
    for first, second in sorted(backs.items()):
        there, back = records[first], links.pop(second)
        links[first] = _merged(there, back)
        if any(
            None not in pair and pair[0] != pair[1]
            for pair in zip(_settings(there), _settings(back), strict=True)
        ):
            uneven.append(f"{names[there.source]} - {names[there.target]}")
    if uneven:
        notes.append(
            f"The two directions differ on {count(len(uneven), 'link')} ({some(uneven)}): "
            "both get the lower capacity and the higher delay and metric."
        )
    if lone := [
        f"{names[records[i].source]} to {names[records[i].target]}" for i in sorted(single)
    ]:
        notes.append(
            f"No way back is given for {count(len(lone), 'link')} ({some(lone)}): made full duplex."
        )
    return list(links.values())


def _settings(record: DraftLink) -> tuple[object, ...]:
    return record.capacity, record.delay_s, record.metric, record.queue


def _merged(there: DraftLink, back: DraftLink) -> DraftLink:
    return replace(
        there,
        capacity=_either(min, there.capacity, back.capacity),
        delay_s=_either(max, there.delay_s, back.delay_s),
        metric=_either(max, there.metric, back.metric),
        queue=_either(min, there.queue, back.queue),
        length_km=_either(max, there.length_km, back.length_km),
    )


def _either(choose: Callable[..., T], one: T | None, other: T | None) -> T | None:
    given = [value for value in (one, other) if value is not None]
    return choose(given) if given else None
