"""The table of formats, and how a file's is told: by its content, or else by its suffix."""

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
_OURS = r"(?i)\b(?:routers|topology|lsps|links|flows)[\"']? *:"
_ANY_TEXT = (".txt", ".dat", ".edges", ".edgelist")
_TABLE = Format(
    "CSV",
    "spreadsheets:read",
    (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods"),
    demand_reader="spreadsheets:read_demands",
)
"""A workbook is told to be saved as CSV."""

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
    _TABLE,
)


def format_of(path: Path) -> Format | None:
    """None for our own YAML, and for whatever else is not known."""
    head = _head(path)
    by_content = (each for each in FORMATS if each.signature and re.search(each.signature, head))
    by_suffix = (each for each in FORMATS if path.suffix.lower() in each.suffixes)
    is_table = path.suffix.lower() in _ANY_TEXT and head and not re.search(_OURS, head)
    return next(by_content, None) or next(by_suffix, _TABLE if is_table else None)


def _head(path: Path) -> str:
    """Enough to tell a format by, in any encoding. A pipe is left unread: it can be read once."""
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
