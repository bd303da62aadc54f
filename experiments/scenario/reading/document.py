"""A YAML file as plain data with its line numbers, so that an error can name a line.

Every scalar stays text until a field gives it a type. So routers may be called `NO` or `010`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from controllers.errors import InputError
from experiments.scenario.reading.files import (
    UNKNOWN_BYTE,
    decode,
    fully_decoded,
    read_start,
    within_limit,
)
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_ITEMS, MAX_KEYS, MAX_VALUES, too_many

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

NULLS = ("~", "null")
_ROUTER_KEYS = ("from", "to", "fail", "restore")
_CHARACTERS_PER_VALUE = 100
_LONGEST_FOR_RUAMEL = 200_000
_RESULT_START, _RESULT_RUNS = b'{\n "format": ', b',\n "runs": ['
_PASTED_SPACE = re.compile(r"\xa0(?!#\S)")


@dataclass(frozen=True)
class Document:
    """`data` is the part of the file at `root`. A value not in `lines` is on its parent's line."""

    path: Path
    data: Any
    lines: dict[Place, int]
    root: Place = ()

    def part(self, key: str) -> "Document":
        return replace(self, data=self.data[key], root=(*self.root, key))

    def line(self, place: Place) -> int:
        return _line(self.lines, self.root + as_written(place, self.data))

    def error(self, place: Place, message: str) -> InputError:
        return InputError(f"{self.path}:{self.line(place)}: {message}")


def fold_key(key: str) -> str:
    """One spelling for `Hold-Priority` and `hold_priority`."""
    return "_".join(key.casefold().replace("-", " ").split())


def as_written(place: Place, data: Any) -> Place:
    """The place, with its keys spelt as `data` spells them."""
    written: list[str | int] = []
    for key in place:
        if isinstance(data, dict):
            if key not in data:
                key = next((each for each in data if fold_key(each) == fold_key(str(key))), key)
            data = data.get(key)
        elif isinstance(data, list) and isinstance(key, int) and key < len(data):
            data = data[key]
        written.append(key)
    return tuple(written)


def _line(lines: dict[Place, int], place: Place) -> int:
    while place and place not in lines:
        place = place[:-1]
    return lines.get(place, 1)


def read_document(path: Path) -> Document:
    raw = read_start(path)
    if raw.startswith(_RESULT_START) and b'\n "scenario": ' in (head := raw.split(_RESULT_RUNS)[0]):
        raw = raw if head == raw else head + b"}"  # A result's runs may be of any size.
    return parse_document(decode(within_limit(raw, path), path), path, fold=True)


def parse_document(text: str, path: Path, fold: bool = False) -> Document:
    """`path` is what errors call the text. With `fold`, the outermost keys are folded."""
    is_json = bool(re.match(r'\s*\{\s*"', text))
    spaced = text if is_json or "\xa0" not in text else _PASTED_SPACE.sub(" ", text)
    try:
        events = yaml.parse(spaced, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        return _YamlReader(path, events, fold, is_json).document()
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        if mark and "nesting depth" in str(error):  # The parser's own limit came first.
            line = mark.line + 1
            raise InputError(f"{path}:{line}: nested more than {MAX_DEPTH} deep") from None
        if len(text) > _LONGEST_FOR_RUAMEL:
            raise _syntax_error(path, text, error) from None
    # libyaml is many times faster, but it lacks some of YAML 1.2, and its errors are less clear.
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        return _YamlReader(path, YAML(typ="safe", pure=True).parse(text), fold, is_json).document()
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        raise _syntax_error(path, text, error) from None


def _syntax_error(path: Path, text: str, error: Any) -> InputError:
    if not getattr(error, "problem_mark", None):
        odd = re.search(r"[\0-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        if odd is None:
            return InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}")
        line = text.count("\n", 0, odd.start())
        return InputError(f"{path}:{line + 1}: not valid YAML: it has the character {odd[0]!r}")
    line = error.problem_mark.line
    problem = str(error.problem)
    lines = text.split("\n", line + 1)
    if "\t" in "".join(lines[line : line + 1]):
        problem = "it has a tab, where YAML allows only spaces"
    elif "escape" in problem:
        problem += "; write a Windows path with / or in single quotes"
    elif error.context and error.context_mark and error.context_mark.line != line:
        problem += f" ({error.context} from line {error.context_mark.line + 1})"
    return InputError(f"{path}:{line + 1}: not valid YAML: {problem}")


@dataclass(frozen=True)
class _Anchored:
    data: Any
    values: int
    depth: int


class _YamlReader:
    """Builds the data as the parser goes, so a file is refused as soon as it passes a limit.

    An alias is counted at its full size, but never copied.
    """

    def __init__(self, path: Path, events: Iterator[Any], fold: bool, is_json: bool) -> None:
        self._path = path
        self._events = events
        self._fold = fold
        self._is_json = is_json
        self._lines: dict[Place, int] = {}
        self._anchors: dict[str, _Anchored] = {}
        self._values = 0
        self._deepest = 0

    def document(self) -> Document:
        data = None
        for event in self._events:
            if type(event).__name__ != "DocumentStartEvent":
                continue
            start = next(self._events)
            found = self._read(start, (), 0) if getattr(start, "value", None) != "" else None
            if data is not None and found is not None:
                raise self._error(event, "a second document starts here; a file holds one")
            data = data if found is None else found
        if data is None:
            raise InputError(f"{self._path}: the file is empty")
        document = Document(self._path, data, self._lines)
        if not isinstance(data, dict):
            raise document.error((), "expected lines of `key: value`")
        return document

    def _read(self, event: Any, place: Place, parent_line: int) -> Any:
        if (line := event.start_mark.line + 1) != parent_line:
            line = self._lines.setdefault(place, line)
        kind = type(event).__name__
        if kind == "AliasEvent":
            if (anchored := self._anchors.get(event.anchor)) is None:
                raise self._error(event, f"no `&{event.anchor}` comes before `*{event.anchor}`")
            self._count(event, anchored.values, len(place) + anchored.depth)
            return anchored.data
        if not event.anchor:
            return self._value(kind, event, place, line)
        self._anchors[event.anchor] = _Anchored(None, 0, MAX_DEPTH + 1)  # Refuses recursion.
        values, deepest, self._deepest = self._values, self._deepest, 0
        data = self._value(kind, event, place, line)
        depth = self._deepest - len(place)
        self._anchors[event.anchor] = _Anchored(data, self._values - values, depth)
        self._deepest = max(deepest, self._deepest)
        return data

    def _value(self, kind: str, event: Any, place: Place, line: int) -> Any:
        if kind == "ScalarEvent":
            text = self._text(event)
            self._count(event, 1 + len(text) // _CHARACTERS_PER_VALUE, len(place))
            if event.style or (text and text not in NULLS):
                return text
            return text if text and not self._is_json and _may_name_a_router(place) else None
        self._count(event, 1, len(place))
        things = fold_key(place[-1]) if place and isinstance(place[-1], str) else ""
        if kind == "MappingStartEvent":
            return self._mapping(event, place, line, things)
        items: list[Any] = []
        for item in self._until("SequenceEndEvent", things):
            items.append(self._read(item, (*place, len(items)), line))
        return items

    def _mapping(self, start: Any, place: Place, line: int, things: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged = []
        for event in self._until("MappingEndEvent", things if things in MAX_ITEMS else "keys"):
            if type(event).__name__ == "ScalarEvent" and not event.anchor:
                key = self._text(event)
                self._values += len(key) // _CHARACTERS_PER_VALUE
            elif not isinstance(key := self._read(event, (*place, ""), line), str):
                raise self._error(event, "a key must be plain text")
            key = fold_key(key) if self._fold and not place else key
            here, key_line = (*place, key), event.start_mark.line + 1
            if key in mapping:
                first = _line(self._lines, here)
                raise self._error(event, f"the key {key!r} is repeated from line {first}")
            if key_line != line:
                self._lines[here] = key_line
            value = self._read(next(self._events), here, key_line)
            if key == "<<" and not getattr(event, "style", None):
                merged += value if isinstance(value, list) else [value]
            else:
                mapping[key] = value
        for inherited in merged:
            if not isinstance(inherited, dict):
                raise self._error(start, "`<<` must name a mapping, as in `<<: *defaults`")
        if not merged:
            return mapping
        return {key: value for each in [*merged[::-1], mapping] for key, value in each.items()}

    def _until(self, end: str, things: str) -> Iterator[Any]:
        most = MAX_KEYS if things == "keys" else MAX_ITEMS.get(things)
        for number, event in enumerate(self._events):
            if type(event).__name__ == end:
                return
            if number == most:
                raise self._error(event, too_many(things, number))
            yield event

    def _text(self, event: Any) -> str:
        text: str = event.value
        if text.isascii():
            return text
        if UNKNOWN_BYTE in text:
            fully_decoded(text, self._path, event.start_mark.line + 1)
        # JSON writes characters above U+FFFF as surrogate pairs.
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(event, f"more than {MAX_VALUES:,} values, with aliases expanded")
        if depth > self._deepest:
            self._deepest = depth
            if depth > MAX_DEPTH:
                raise self._error(event, f"nested more than {MAX_DEPTH} deep")

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._path}:{event.start_mark.line + 1}: {message}")


def _may_name_a_router(place: Place) -> bool:
    """A list's item, or a key such as a flow's `from`. There, `null` and `~` are names."""
    *_, parent, key = ("", "", *place)
    if isinstance(key, int):
        return True
    return isinstance(parent, int) and fold_key(key) in _ROUTER_KEYS and "policies" not in place
