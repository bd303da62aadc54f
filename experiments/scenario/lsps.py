"""LSPs that are there from the start: the `lsps` of a scenario, or of a file of their own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controllers.lsp import Request
from controllers.topology import Topology
from experiments.scenario.demands import DemandSection
from experiments.scenario.reading.document import Document, read_document
from experiments.scenario.reading.fields import FieldError, Prose, Rate, Section, parse


class LspSection(DemandSection):
    bandwidth: Rate

    def as_lsp(self, topology: Topology) -> Request:
        """Raises `FieldError`."""
        return self.request(self.bandwidth, topology, pinned=True, hosts=False)


class LspFileSection(Section):
    description: Prose = ""
    lsps: list[LspSection]


def is_lsp_file(document: Document) -> bool:
    return "lsps" in document.data and "topology" not in document.data


def build_lsps(sections: Sequence[LspSection], topology: Topology) -> tuple[Request, ...]:
    """Raises `FieldError`."""
    lsps: list[Request] = []
    names: set[str] = set()
    for index, section in enumerate(sections):
        for name in section.names:
            if name in names:
                raise FieldError(f"the LSP name {name!r} is repeated", index, "name")
            names.add(name)
        try:
            lsps.append(section.as_lsp(topology))
        except FieldError as error:
            raise FieldError(f"LSP {section.name}: {error}", index, *error.place) from None
    return tuple(lsps)


def load_lsps(path: Path, topology: Topology) -> tuple[Request, ...]:
    document = read_document(path)
    try:
        return build_lsps(parse(document, LspFileSection).lsps, topology)
    except FieldError as error:
        raise document.error(("lsps", *error.place), str(error)) from None


def read_lsps(path: Path) -> list[dict[str, Any]]:
    """A file's LSPs as written, checked as far as they can be without the topology."""
    document = read_document(path)
    parse(document, LspFileSection)
    return next(list(part) for part in document.data.values() if isinstance(part, list))
