"""Parsers of XML and JSON that keep to the limits on a file's size and depth.

XML elements keep their line numbers. No XML entity is expanded, and nothing is fetched.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.expatreader import DefusedExpatParser  # type: ignore[import-untyped]

from experiments.scenario.imports.draft import file_error
from experiments.scenario.reading.files import decode, fully_decoded, read_bytes, read_text
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_VALUES


@dataclass(slots=True)
class Element:
    """`tag` is without its namespace prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def named(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def below(self, tag: str) -> Iterator["Element"]:
        """The elements with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.below(tag)

    def text_of(self, tag: str) -> str | None:
        return next((each.text for each in self.below(tag) if each.text), None)


def read_xml(path: Path) -> Element:
    # This makes the parser skip an external DTD without reading it. By default it is an error.
    parser = DefusedExpatParser(forbid_external=False)
    builder = _TreeBuilder(path, parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(_xml_text(path))
        parser.close()
    except SAXParseException as error:
        raise file_error(
            path, error.getLineNumber(), f"not valid XML: {error.getMessage()}"
        ) from None
    except DefusedXmlException:
        message = "it declares an XML entity, and entities are not expanded; write its text out"
        raise file_error(path, parser.getLineNumber(), message) from None
    return builder.open[0].children[0]


def _xml_text(path: Path) -> str:
    """UTF-8 is tried before the declared encoding, since editors often leave that out of date."""
    raw = read_bytes(path)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", raw)
    text = None
    for encoding in ("utf-8", declared[1].decode()) if declared else ():
        with suppress(UnicodeError, LookupError):
            text = text or raw.decode(encoding).encode().decode()
    text = text or fully_decoded(decode(raw, path), path)
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)


class _TreeBuilder(ContentHandler):
    def __init__(self, path: Path, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.open = [Element("", {}, 0)]
        self._path = path
        self._parser = parser
        self._count = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        line = self._parser.getLineNumber() or 1
        self._count += 1
        if len(self.open) > MAX_DEPTH:
            raise file_error(self._path, line, f"nested more than {MAX_DEPTH} deep")
        if self._count > MAX_VALUES:
            raise file_error(self._path, line, f"more than {MAX_VALUES:,} elements")
        element = Element(name.rpartition(":")[2], dict(attrs.items()), line)
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:  # noqa: N802
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)

    def skippedEntity(self, name: str) -> None:  # noqa: N802
        message = f"it uses the XML entity {name!r}, and entities are not expanded"
        raise file_error(self._path, self._parser.getLineNumber(), message)


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object. A repeated key is an error."""

    def unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise file_error(path, None, f"the key {key!r} is repeated")
            mapping[key] = value
        return mapping

    too_deep = file_error(path, None, f"nested more than {MAX_DEPTH} deep")
    try:
        data = json.loads(read_text(path), object_pairs_hook=unrepeated)
    except json.JSONDecodeError as error:
        raise file_error(path, error.lineno, f"not valid JSON: {error.msg}") from None
    except ValueError:
        raise file_error(path, None, "not valid JSON: a number has thousands of digits") from None
    except RecursionError:
        raise too_deep from None
    if not isinstance(data, dict):
        raise file_error(path, None, "expected a JSON object")
    level: list[Any] = [data]
    seen = 0
    for _ in range(MAX_DEPTH + 1):
        level = [inner for value in level for inner in _children(value)]
        if (seen := seen + len(level)) > MAX_VALUES:
            raise file_error(path, None, f"more than {MAX_VALUES:,} values")
    if level:
        raise too_deep
    return data


def objects(path: Path, data: dict[str, Any], key: str, *required: str) -> list[dict[str, Any]]:
    """The list under `key`, each of whose objects has the `required` keys."""
    if not isinstance(found := data.get(key, []), list):
        raise file_error(path, None, f"`{key}` must be a list")
    for number, item in enumerate(found, start=1):
        if not isinstance(item, dict):
            raise file_error(path, None, f"item {number} of `{key}` must be an object")
        if missing := [name for name in required if item.get(name) is None]:
            raise file_error(path, None, f"item {number} of `{key}` has no `{missing[0]}`")
    return found


def _children(value: object) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []
