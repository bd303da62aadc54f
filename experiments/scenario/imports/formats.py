"""The table of formats, and how a file's is told: by its content, or else by its suffix."""

import codecs
import importlib
import re
from dataclasses import dataclass
from pathlib import Path

from experiments.scenario.imports.draft import Draft
from experiments.scenario.imports.source import Source

_HEAD_BYTES = 1 << 20


@dataclass(frozen=True)
class Format:
    """`module`, in this package, has `read(source: Source) -> Draft`.

    If a file means less when only its demands are wanted, it has `read_traffic` too. `sign` is
    a pattern that the start of such a file holds, and no file of a later format does.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    sign: str | None = None

    def read(self, source: Source, for_demands: bool = False) -> Draft:
        module = importlib.import_module(f"{__package__}.{self.module}")
        reader = getattr(module, "read_traffic", module.read) if for_demands else module.read
        draft: Draft = reader(source)
        return draft


_COMMENTS = r"\A(?:\s|#.*\n)*"
_XML = r"(?s)\A\s*(?=<).*?<(?:\w+:)?"
_JSON = r'(?s)\A(?:\s|//[^\n]*\n)*\{(?!.*"scenario"\s*:\s*\{)'
_OURS = r"(?i)\b(?:routers|topology|lsps|links|flows)[\"']? *:"
_ANY_TEXT = (".txt", ".dat", ".edges", ".edgelist")
_TABLE = Format("CSV", "sheets", (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods"))
"""A workbook is told to be saved as CSV."""

FORMATS = (
    Format("GraphML", "graphml", (".graphml", ".xml", ".gexf"), _XML + r"graphml[\s>]"),
    Format("SNDlib XML", "sndlib_xml", (), _XML + r"network[\s>]"),
    Format("GML", "gml", (".gml",), r'\A(?:\s|#.*\n|\w+ +(?:"[^"]*"|[\d.]+)\s)*graph\s*\['),
    Format("SNDlib", "sndlib_native", (), _COMMENTS + r"(?:\?SNDlib|(?:META|NODES|DEMANDS)\s*\()"),
    Format(
        "REPETITA", "repetita", (".graph", ".demands"), _COMMENTS + r"(?:NODES|DEMANDS)[ \t\d]*\n"
    ),
    Format("pyNTM", "pyntm", (), r'(?im)^[ "]*INTERFACES_TABLE[ "\t,;|]*$'),
    Format("topo show --json", "shown", (), _JSON + r'.*"routers"\s*:\s*\[\s*\{'),
    Format(
        "node-link JSON",
        "node_link",
        (),
        _JSON + r'.*"(?:nodes"\s*:\s*\[|(?:source|directed)"\s*:)',
    ),
    Format("Mininet", "mininet_topo", (".py",)),
    _TABLE,
)


def format_of(path: Path) -> Format | None:
    """None for our own YAML, and for whatever else is not known."""
    head = _head(path)
    by_content = (each for each in FORMATS if each.sign and re.search(each.sign, head))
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
