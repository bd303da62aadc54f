"""The table of other tools' formats. A file is recognised by its content, or else its suffix."""

import codecs
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from experiments.scenario.imports.draft import Draft
from experiments.scenario.imports.source import Source

Reader = Callable[[Source], Draft]

_HEAD_BYTES = 1 << 20


@dataclass(frozen=True)
class Format:
    name: str
    reader: str
    """A `Reader` in this package, as `module:function`. It is imported only when it is needed."""
    suffixes: tuple[str, ...] = ()
    signature: str | None = None
    """A pattern that matches the start of such a file, and of no file of a later format."""
    demand_reader: str | None = None
    """Used in place of `reader` when only the demands are wanted, if that changes the reading."""

    def load_reader(self, for_demands: bool = False) -> Reader:
        name = (for_demands and self.demand_reader) or self.reader
        reader: Reader = pkgutil.resolve_name(f"{__package__}.{name}")
        return reader


_COMMENTS = r"\A(?:\s|#.*\n)*"
_XML = r"(?s)\A\s*(?=<).*?<(?:\w+:)?"
_JSON = r'(?s)\A(?:\s|//[^\n]*\n)*\{(?!.*"scenario"\s*:\s*\{)'
_OUR_KEYS = r"(?i)\b(?:routers|topology|lsps|links|flows)[\"']? *:"
_TEXT_SUFFIXES = (".txt", ".dat", ".edges", ".edgelist")
_CSV = Format(
    "CSV",
    "spreadsheets:read",
    (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods"),
    demand_reader="spreadsheets:read_demands",
)
"""The suffixes of workbooks are here so that the reader can tell the user to save as CSV."""

FORMATS = (
    Format(
        "GraphML",
        "graph_formats:read_graphml",
        (".graphml", ".xml", ".gexf"),
        _XML + r"graphml[\s>]",
    ),
    Format("SNDlib XML", "sndlib:read_sndlib_xml", (), _XML + r"network[\s>]"),
    Format(
        "GML",
        "graph_formats:read_gml",
        (".gml",),
        r'\A(?:\s|#.*\n|\w+ +(?:"[^"]*"|[\d.]+)\s)*graph\s*\[',
    ),
    Format(
        "SNDlib", "sndlib:read_native", (), _COMMENTS + r"(?:\?SNDlib|(?:META|NODES|DEMANDS)\s*\()"
    ),
    Format(
        "REPETITA",
        "repetita:read",
        (".graph", ".demands"),
        _COMMENTS + r"(?:NODES|DEMANDS)[ \t\d]*\n",
        demand_reader="repetita:read_one_file",
    ),
    Format("pyNTM", "pyntm:read", (), r'(?im)^[ "]*INTERFACES_TABLE[ "\t,;|]*$'),
    Format(
        "topo show --json", "graph_formats:read_topo_json", (), _JSON + r'.*"routers"\s*:\s*\[\s*\{'
    ),
    Format(
        "node-link JSON",
        "graph_formats:read_node_link",
        (),
        _JSON + r'.*"(?:nodes"\s*:\s*\[|(?:source|directed)"\s*:)',
    ),
    Format("Mininet", "mininet_topo:read", (".py",)),
    _CSV,
)


def format_of(path: Path) -> Format | None:
    """None for our own YAML, and for any file that is not recognised."""
    start = _start_of(path)
    by_content = (each for each in FORMATS if each.signature and re.search(each.signature, start))
    by_suffix = (each for each in FORMATS if path.suffix.lower() in each.suffixes)
    is_table = path.suffix.lower() in _TEXT_SUFFIXES and start and not re.search(_OUR_KEYS, start)
    return next(by_content, None) or next(by_suffix, _CSV if is_table else None)


def _start_of(path: Path) -> str:
    """The start of the file as ASCII, whatever its encoding.

    A pipe gives an empty text, because it can be read only once.
    """
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            raw = file.read(_HEAD_BYTES).replace(b"\0", b"")
    except OSError:
        return ""
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        raw = raw.removeprefix(mark)
    return raw.decode("ascii", errors="replace").replace("\r", "\n")
