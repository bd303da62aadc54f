"""An XML file as a tree that remembers its lines. No entity is expanded, and nothing fetched."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.expatreader import DefusedExpatParser  # type: ignore[import-untyped]

from experiments.scenario.imports.draft import fault
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_VALUES
from experiments.scenario.reading.text import certain, decode, read_bytes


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
        """At any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.below(tag)

    def text_of(self, tag: str) -> str | None:
        return next((each.text for each in self.below(tag) if each.text), None)


def read_xml(path: Path) -> Element:
    # An outside DTD is then passed over unread, where by default it would be an error.
    parser = DefusedExpatParser(forbid_external=False)
    builder = _Builder(path, parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(_text(path))
        parser.close()
    except SAXParseException as error:
        raise fault(path, error.getLineNumber(), f"not valid XML: {error.getMessage()}") from None
    except DefusedXmlException:
        message = "it declares an XML entity, and entities are not expanded; write its text out"
        raise fault(path, parser.getLineNumber(), message) from None
    return builder.open[0].children[0]


def _text(path: Path) -> str:
    """Editors change a file's encoding and leave its declaration, so that is tried last."""
    raw = read_bytes(path)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", raw)
    text = None
    for encoding in ("utf-8", declared[1].decode()) if declared else ():
        with suppress(UnicodeError, LookupError):
            text = text or raw.decode(encoding).encode().decode()
    text = text or certain(decode(raw, path), path)
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)


class _Builder(ContentHandler):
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
            raise fault(self._path, line, f"nested more than {MAX_DEPTH} deep")
        if self._count > MAX_VALUES:
            raise fault(self._path, line, f"more than {MAX_VALUES:,} elements")
        element = Element(name.rpartition(":")[2], dict(attrs.items()), line)
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:  # noqa: N802
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)

    def skippedEntity(self, name: str) -> None:  # noqa: N802
        message = f"it uses the XML entity {name!r}, and entities are not expanded"
        raise fault(self._path, self._parser.getLineNumber(), message)
