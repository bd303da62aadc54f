"""Make the scenario that is checked: the exercise's own, with the student's editable keys.

The student's file is never loaded as a scenario: it could name a policy file, which would run.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from controllers.errors import InputError
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document, Place, fold_key, read_document
from experiments.scenario.reading.fields import errors_in, validated
from experiments.scenario.scenario_file import parse_scenario
from experiments.scenario.topology_file import LinkSection, parse_topology
from mplslab.course.exercise import STARTER, Exercise
from mplslab.course.manifest import EDITABLE_LISTS, TOPOLOGY

_Items = dict[object, tuple[int, dict[str, Any]]]
"""The position and the keys of each item of a list, by what tells it from the others."""


def given_answer(exercise: Exercise) -> Document:
    return read_document(exercise.given(STARTER + exercise.manifest.answer))


def merged_answer(exercise: Exercise, theirs: Document) -> tuple[Document, list[str]]:
    """The exercise's own answer file with the student's keys and line numbers, and notes."""
    given, lists = given_answer(exercise), exercise.manifest.editable.lists()
    data = _folded(given.data)
    lines: dict[Place, int] = {}
    for items, keys in lists.items():
        place = list_place(exercise, items)
        written = items_at(theirs, place)
        for identity, (index, _) in items_at(given, place).items():
            if identity in written:
                position, answer = written[identity]
                item = _at(data, place)[index]
                for key in keys:
                    item.pop(key, None)
                item |= {key: answer[key] for key in keys if key in answer}
                lines[(*place, index)] = theirs.line((*place, position))
    taken = "; ".join(
        f"each given {_noun(items)}'s {', '.join(f'`{key}`' for key in keys)}"
        for items, keys in lists.items()
    )
    notes = [f"Only {taken} counted; your other changes were ignored."]
    return replace(given, data=data, lines=lines), notes * (_folded(theirs.data) != data)


def build_scenario(
    exercise: Exercise,
    answer: Document | None = None,
    events: Sequence[object] = (),
    policies: Sequence[str] = (),
) -> Scenario:
    """The exercise's scenario, with a merged `answer`, more `events` or other `policies`."""
    document = exercise.scenario_document
    with _naming(answer):
        if answer and exercise.manifest.answer == TOPOLOGY:
            document = replace(document, data=document.data | {"topology": parse_topology(answer)})
        elif answer:
            document = answer
        if events:
            data = document.data | {"events": [*(document.data.get("events") or ()), *events]}
            document = replace(document, data=data)
        return parse_scenario(document, policies)


def list_place(exercise: Exercise, items: str) -> Place:
    in_scenario = items == "links" and exercise.manifest.answer != TOPOLOGY
    return ("topology", items) if in_scenario else (items,)


def items_at(document: Document, place: Place) -> _Items:
    """Links are told apart by their ends and their order, and all else by name."""
    items = str(place[-1])
    if not isinstance(listed := _at(_folded(document.data), place), list):
        raise document.error(place, f"`{items}` must be the list of {items}")
    found: _Items = {}
    parallel: Counter[object] = Counter()
    for position, item in enumerate(listed):
        with errors_in(document, *place, position):
            section = validated(EDITABLE_LISTS[items], item)
        identity: object
        if isinstance(section, LinkSection):
            parallel[ends := tuple(section.between)] += 1
            identity = ends, parallel[ends]
        elif (identity := vars(section)["name"]) in found:
            fault = f"the {_noun(items)} name {identity!r} is repeated"
            raise document.error((*place, position), fault)
        found[identity] = position, item
    return found


@contextmanager
def _naming(answer: Document | None) -> Iterator[None]:
    """Let an error name the student's file, whose line numbers a merged answer has."""
    try:
        yield
    except InputError as error:
        text = str(error).replace(str(answer.path), answer.path.name) if answer else str(error)
        raise InputError(text) from None


def _noun(items: str) -> str:
    return "LSP" if items == "lsps" else items.removesuffix("s")


def _at(data: Any, place: Place) -> Any:
    for key in place:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _folded(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with one spelling for its keys, and for those of the editable lists' items."""
    folded = {fold_key(key): value for key, value in mapping.items()}
    for key, value in folded.items():
        if key == "topology" and isinstance(value, dict):
            folded[key] = _folded(value)
        elif key in EDITABLE_LISTS and isinstance(value, list):
            folded[key] = [_item(each) if isinstance(each, dict) else each for each in value]
    return folded


def _item(item: Mapping[str, Any]) -> dict[str, Any]:
    return {fold_key(key): value for key, value in item.items()}
