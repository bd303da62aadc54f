"""A YAML file as plain data that remembers its lines, so that an error can point at one.

Every scalar stays text until a field gives it a type. So routers may be called `NO` or `010`.
"""

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from controllers.errors import InputError

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

MAX_BYTES = 64 << 20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000
"""With aliases expanded."""

_NULLS = ("", "~", "null")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Document:
    """`data` is the part of the file at `root`."""

    path: Path
    data: Any
    lines: dict[Place, int]
    root: Place = ()

    def part(self, key: str) -> "Document":
        return Document(self.path, self.data[key], self.lines, (*self.root, key))

    def error(self, place: Place, message: str) -> InputError:
        place = self.root + place
        while place and place not in self.lines:
            place = place[:-1]
        return InputError(f"{self.path}:{self.lines.get(place, 1)}: {message}")


def read_document(path: Path) -> Document:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path) -> Document:
    """`path` is what errors call the text."""
    try:
        node = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    except YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep") from None
    if node is None:
        raise InputError(f"{path}: the file is empty")
    reader = _Reader(path)
    document = Document(path, reader.read(node, ()), reader.lines)
    if not isinstance(document.data, dict):
        raise document.error((), "expected lines of `key: value`")
    return document


def read_text(path: Path, fallback: str | None = None) -> str:
    """`fallback` is the code page to assume for a file that is not Unicode."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}:{line}: not Unicode text; save the file as UTF-8") from None
        text = raw.decode(fallback, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not text, or UTF-16 without its mark; save the file as UTF-8")
    return text


def _syntax_error(path: Path, text: str, error: MarkedYAMLError) -> InputError:
    line = error.problem_mark.line if error.problem_mark else 0
    problem = str(error.problem)
    lines = text.split("\n")
    if "\t" in "".join(lines[line : line + 1]):
        problem = "it has a tab, where YAML allows only spaces"
    elif "\xa0" in "".join(lines[max(0, line - 1) : line + 1]):
        problem = "this line or the one before has a no-break space; retype its spaces"
    elif error.context and error.context_mark and error.context_mark.line != line:
        problem += f" ({error.context} from line {error.context_mark.line + 1})"
    return InputError(f"{path}:{line + 1}: not valid YAML: {problem}")


class _Reader:
    def __init__(self, path: Path) -> None:
        self.lines: dict[Place, int] = {}
        self._path = path
        self._values = 0

    def read(self, node: Node, place: Place) -> Any:
        self.lines.setdefault(place, node.start_mark.line + 1)
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._error(node, f"more than {MAX_VALUES:,} values, with aliases expanded")
        if len(place) > MAX_DEPTH:
            raise self._error(node, f"nested more than {MAX_DEPTH} deep")
        if isinstance(node, ScalarNode):
            return None if node.style is None and node.value in _NULLS else node.value
        if isinstance(node, MappingNode):
            return self._mapping(node, place)
        return [self.read(item, (*place, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self._error(key, "a key must be plain text")
            here = (*place, key.value)
            if key.value in mapping:
                first = self.lines[here]
                raise self._error(key, f"the key {key.value!r} is repeated from line {first}")
            self.lines[here] = key.start_mark.line + 1
            mapping[key.value] = self.read(value, here)
        merged = mapping.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise self._error(node, "`<<` must name a mapping, as in `<<: *defaults`")
            mapping = inherited | mapping
        return mapping

    def _error(self, node: Node, message: str) -> InputError:
        return InputError(f"{self._path}:{node.start_mark.line + 1}: {message}")
